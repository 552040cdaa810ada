package sdk

import (
	"encoding/json"
	"net/netip"
	"testing"
)

type common struct {
	Owner string `json:"owner"`
}

type testConfig struct {
	common
	Closes uint8 `json:"closes,omitempty"`
	Rules  []struct {
		Name string          `json:"name"`
		Tags map[string]bool `json:"tags"`
	} `json:"rules"`
	Peer    *netip.Addr     `json:"peer"`
	Extra   any             `json:"extra"`
	Raw     json.RawMessage `json:"raw"`
	Skipped string          `json:"-"`
	Plain   float64
}

func TestParseConfigFills(t *testing.T) {
	var c testConfig
	const text = `{"owner": "null", "Closes": 18, "rules": [{"tags": {"a": true}}], "peer": "10.0.0.1", "extra": null, "raw": [null], "plain": 1.5}`
	if err := ParseConfig([]byte(text), &c); err != nil {
		t.Fatal(err)
	}
	if c.Owner != "null" || c.Closes != 18 || !c.Rules[0].Tags["a"] || !c.Peer.IsPrivate() || string(c.Raw) != "[null]" || c.Plain != 1.5 {
		t.Errorf("got %+v", c)
	}
}

func TestParseConfigSaysWhatAndWhere(t *testing.T) {
	for text, want := range map[string]string{
		`{"close": 18}`:                          `unknown key "close"; did you mean "closes"?`,
		`{"skipped": "x"}`:                       `unknown key "skipped"; the keys are closes, extra, owner, peer, plain, raw, rules`,
		`{"rules": [{}, {"namr": "a"}]}`:         `rules[1]: unknown key "namr"; did you mean "name"?`,
		`{"rules": [{"tags": {"a": "secret"}}]}`: `rules[0].tags.a: must be true or false, not a string`,
		`{"rules": {}}`:                          `rules: must be a list, not a map`,
		`{"closes": 300}`:                        `closes: must be a whole number that fits uint8, not 300`,
		`{"owner": 7}`:                           `owner: must be a string, not 7`,
		`{"rules": [{"tags": null}]}`:            `rules[0].tags: has no value; give it one, or remove it`,
		`{"peer": "x"}`:                          `peer: ParseAddr("x"): unable to parse IP`,
		` [1]`:                                   `must be a map, not a list`,
		`null`:                                   `has no value; give it one, or remove it`,
		`{} {}`:                                  `there is text after the JSON value`,
		`{"owner": `:                             `the config does not decode: unexpected EOF`,
		``:                                       `the config does not decode: EOF`,
	} {
		if err := ParseConfig([]byte(text), new(testConfig)); err == nil || err.Error() != want {
			t.Errorf("%s:\n got %v\nwant %s", text, err, want)
		}
	}
	if err := ParseConfig([]byte(`{"a": 1}`), new(struct{})); err == nil || err.Error() != `unknown key "a"; no keys belong here` {
		t.Errorf("a policy with no settings: got %v", err)
	}
}
