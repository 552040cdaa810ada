package importfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/cortex-host/cortex/internal/textfile"
)

// A record is a JSON object or a CSV row, with the names that the file uses.
type record []field

type field struct {
	name  string
	value value
}

// A value is text, or the JSON of a list or an object. An empty one is as good as none.
type value struct {
	text   string
	nested bool
}

var fieldNames = []string{
	"type", "id", "kind", "title", "body", "tags", "metadata", "importance", "namespace", "collection", "owner",
	"state", "version", "created_at", "updated_at", "last_accessed_at", "access_count", "deleted_at",
	"from", "to", "relation", "weight", "decayed_at",
	"name", "entityType", "observations", "relationType",
}

var spellings = func() map[string]string {
	names := map[string]string{"tag": "tags", "meta": "metadata"}
	for _, name := range fieldNames {
		names[name], names[squeeze(name)] = name, name
	}
	return names
}()

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

func squeeze(name string) string { return separators.Replace(strings.ToLower(strings.TrimSpace(name))) }

// fieldName returns the field that "Created At" or "createdAt" means, or "".
func fieldName(written string) string {
	if name, ok := spellings[written]; ok {
		return name
	}
	return spellings[squeeze(written)]
}

// sort splits a record into known fields and metadata. An unknown field is an
// error, since a mistyped "namespace" would make a node global.
func (o Options) sort(rec record) (*fields, map[string]string, error) {
	known := &fields{values: make(map[string]value, len(rec))}
	var metadata map[string]string
	for _, f := range rec {
		name := fieldName(f.name)
		if _, twice := known.values[name]; twice {
			return nil, nil, fmt.Errorf("%s is given twice", name)
		}
		if name != "" {
			known.values[name] = f.value
			continue
		}
		prefix, key, dotted := strings.Cut(f.name, ".")
		if !dotted || fieldName(prefix) != "metadata" {
			if key = f.name; !o.ExtraAsMetadata {
				return nil, nil, unknownField(f.name)
			}
		}
		if err := put(&metadata, key, f.value); err != nil {
			return nil, nil, err
		}
	}
	return known, metadata, nil
}

func unknownField(name string) error {
	guess := ""
	// Most unknown columns are no typo, and a far-fetched guess would mislead.
	lower := strings.ToLower(name)
	if near := textfile.Nearest(lower, fieldNames); near != "" && strings.HasPrefix(lower, near[:1]) && max(len(near)-len(name), len(name)-len(near)) < 3 {
		guess = fmt.Sprintf(" (the nearest is %q)", near)
	}
	return fmt.Errorf("unknown field %.60q%s: correct it, write it as metadata.KEY, or pass --extra-as-metadata", name, guess)
}

func put(metadata *map[string]string, key string, v value) error {
	if _, twice := (*metadata)[key]; twice {
		return fmt.Errorf("metadata: the key %.60q is given twice", key)
	}
	if *metadata == nil {
		*metadata = map[string]string{}
	}
	if (*metadata)[key] = v.text; v.nested {
		var compact bytes.Buffer
		_ = json.Compact(&compact, []byte(v.text)) // valid already
		(*metadata)[key] = compact.String()
	}
	return nil
}
