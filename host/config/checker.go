package config

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/internal/textfile"
)

// checker collects what is wrong with a decoded file. Keys are dotted paths,
// with a number for a place in a list: "access.namespaces.0.name".
type checker struct {
	doc  *textfile.Value
	dir  string
	errs []error
}

// has reports whether the file itself sets key.
func (k *checker) has(key string) bool { return k.doc.Get(strings.Split(key, ".")...) != nil }

// failf blames the line of key, or else of the nearest table around it.
func (k *checker) failf(key, format string, args ...any) {
	path := strings.Split(key, ".")
	at := k.doc.Near(path...)
	name := slices.DeleteFunc(path, func(step string) bool { return strings.Trim(step, "0123456789") == "" })
	k.errs = append(k.errs, at.Errorf("%s: "+format, append([]any{strings.Join(name, ".")}, args...)...))
}

// word lower-cases a fixed word and refuses one that is not among the allowed.
func (k *checker) word(key string, value *string, allowed ...string) {
	given := *value
	*value = fold(given)
	if !slices.Contains(allowed, *value) {
		k.failf(key, "%q is not one of %s (the nearest is %q)", given, strings.Join(allowed, ", "), textfile.Nearest(*value, allowed))
	}
}

// path anchors a path at the file's folder, and leaves an empty one empty.
func (k *checker) path(value *string) {
	if *value != "" && !filepath.IsAbs(*value) {
		*value = filepath.Join(k.dir, *value)
	}
}

// names trims each name of a list and refuses an empty one.
func (k *checker) names(key string, list []string) {
	for i := range list {
		if list[i] = strings.TrimSpace(list[i]); list[i] == "" {
			k.failf(key, "has an empty name: remove it")
		}
	}
}

// atLeast refuses a number below least.
func (k *checker) atLeast(key string, value, least float64) {
	if value < least {
		k.failf(key, "must be at least %v, not %v", least, value)
	}
}

// positive refuses a duration of 0 where that has no meaning.
func (k *checker) positive(key string, d Duration) {
	if d <= 0 {
		k.failf(key, "must be longer than 0")
	}
}

func fold(word string) string { return strings.ToLower(strings.TrimSpace(word)) }
