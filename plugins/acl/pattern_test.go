package acl

import (
	"path"
	"testing"
)

// words returns every string over an alphabet, up to a length.
func words(alphabet string, length int) []string {
	all := []string{""}
	for i := 0; len(all[i]) < length; i++ {
		for _, c := range alphabet {
			all = append(all, all[i]+string(c))
		}
	}
	return all
}

func TestGlobAgreesWithPathMatch(t *testing.T) {
	for _, pattern := range words("ab*", 5) {
		for _, name := range words("ab", 5) {
			if want, _ := path.Match(pattern, name); glob(pattern, name) != want {
				t.Fatalf("glob(%q, %q) is not %v", pattern, name, want)
			}
		}
	}
}

// The list in the outputs must stand for just the names that every policy allows.
func TestCredentialsIntersectExactly(t *testing.T) {
	var lists []patterns
	for _, a := range words("ab", 2) {
		for _, b := range words("ab", 2)[1:] {
			lists = append(lists, patterns{a + "*"}, patterns{b}, patterns{a + "*", b})
		}
	}
	for _, one := range lists {
		for _, other := range lists {
			common := commonCredentials([]*rule{{Permissions: permissions{Credentials: one}}, {}, {Permissions: permissions{Credentials: other}}})
			for _, name := range words("ab", 3) {
				if common.match(name) != (one.match(name) && other.match(name)) {
					t.Fatalf("%q and %q have %q in common, which is wrong about %q", one, other, common, name)
				}
			}
		}
	}
}
