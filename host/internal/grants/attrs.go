package grants

import (
	"slices"
	"strconv"
	"strings"

	"github.com/cortex-host/cortex/abi"
)

// Attributes are read as the acl policy reads them, so that a rule and a grant
// mean the same subjects.

// attrIs is true of any attribute when nothing is wanted.
func attrIs(attrs abi.Attrs, key, want string) bool {
	if want == "" {
		return true
	}
	v := attrs.Get(key)
	if v.Kind() == abi.KindNumber {
		return strconv.FormatFloat(v.Number(), 'f', -1, 64) == want
	}
	return v.Text() == want
}

// attrHolds takes a list, or one string with commas.
func attrHolds(attrs abi.Attrs, key, want string) bool {
	v := attrs.Get(key)
	for item := range strings.SplitSeq(v.Text(), ",") {
		if strings.TrimSpace(item) == want {
			return true
		}
	}
	return slices.ContainsFunc(v.List(), func(item abi.Value) bool { return item.Text() == want })
}
