package registry

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/cortex-host/cortex/internal/textfile"
)

// configure gives t the config in a file, and returns that file's document.
func (t *Trial) configure(name string, data []byte) (*textfile.Value, error) {
	doc, err := textfile.Parse(name, data)
	switch {
	case err != nil:
		return nil, err
	case doc.Kind == textfile.Null:
		return nil, doc.Errorf("the file is empty: to give the policy no config, name no file")
	case doc.Kind != textfile.Map:
		return nil, doc.Errorf("a policy's config must be a table of keys and values, not %s", doc.Kind)
	}
	t.config, t.Version.ConfigHash, t.Version.ConfigSource = nil, "", name
	if len(doc.Items) > 0 {
		t.config = doc.JSON()
		t.Version.ConfigHash = hash(t.config)
	}
	return doc, nil
}

var quoted = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)

// blame finds the part of a config that a policy's refusal is about. The guest
// saw only JSON, so this follows the path in its message, such as
// `policies[2].match: `, and then the words that it quotes.
func blame(doc *textfile.Value, message string) *textfile.Value {
	at := doc
	for part := range strings.SplitSeq(message, ": ") {
		at = at.Near(strings.FieldsFunc(part, func(r rune) bool { return r == '.' || r == '[' || r == ']' })...)
	}
	for _, q := range quoted.FindAllString(message, 3) {
		word, err := strconv.Unquote(q)
		if err != nil {
			continue
		}
		if found := mention(at, word); found != nil {
			at = found
		}
	}
	return at
}

// mention returns the value nearest to v that has word as its key or its text.
func mention(v *textfile.Value, word string) *textfile.Value {
	for queue := []*textfile.Value{v}; len(queue) > 0; queue = queue[1:] {
		for _, item := range queue[0].Items {
			if strings.EqualFold(item.Key, word) || item.Kind == textfile.String && strings.EqualFold(item.Text, word) {
				return item
			}
		}
		queue = append(queue, queue[0].Items...)
	}
	return nil
}
