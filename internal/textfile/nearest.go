package textfile

import (
	"reflect"
	"strings"
)

// Nearest returns the candidate that word is most likely a slip for.
func Nearest(word string, candidates []string) string {
	word = strings.ToLower(word[:min(len(word), 64)])
	best, least := "", 0
	for _, c := range candidates {
		d := distance(word, strings.ToLower(c))
		if len(word) > 2 && (strings.Contains(c, word) || strings.Contains(word, c)) {
			d = min(d, 2) // "ttl_days" for "default_ttl_days"
		}
		if best == "" || d < least {
			best, least = c, d
		}
	}
	return best
}

// nearestKey looks among the keys of the same table, unless the key is spelt
// right and only stands under the wrong heading.
func (d decoder) nearestKey(t reflect.Type, path, key string) string {
	var siblings []string
	for f := range t.Fields() {
		if name := keyOf(f); name != "" {
			siblings = append(siblings, name)
		}
	}
	near := Nearest(key, siblings)
	if len(key) > len(near)+1 || distance(strings.ToLower(key), near) > 1 {
		if homes := find(d.root, "", key, 4); homes != nil {
			return Nearest(join(path, key), homes)
		}
	}
	return join(path, near)
}

// find returns the paths at which a type has a key.
func find(t reflect.Type, path, key string, depth int) (paths []string) {
	for t.Kind() == reflect.Slice || t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct || depth == 0 {
		return nil
	}
	for f := range t.Fields() {
		switch name := keyOf(f); {
		case name == "":
		case strings.EqualFold(name, key):
			paths = append(paths, join(path, name))
		default:
			paths = append(paths, find(f.Type, join(path, name), key, depth-1)...)
		}
	}
	return paths
}

// distance counts the insertions, deletions, changes and swaps from a to b.
func distance(a, b string) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := 1; i <= len(a); i++ {
		older, old, row = old, row, older
		row[0] = i
		for j := 1; j <= len(b); j++ {
			change := old[j-1]
			if a[i-1] != b[j-1] {
				change++
			}
			row[j] = min(change, old[j]+1, row[j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
	}
	return row[len(b)]
}
