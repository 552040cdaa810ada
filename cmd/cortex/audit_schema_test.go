package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/cortex-host/cortex/internal/testkit"
)

func init() { scriptCommands["audit-check"] = scriptAuditCheck }

var (
	auditSecretKey = regexp.MustCompile(`(password|passwd|secret|token|apikey|accesskey|privatekey|credential|bearer|authorization)s?$`)
	auditSeparator = regexp.MustCompile(`[^a-z0-9]`)
)

// audit-check FILE OPERATIONS checks each line against the published schema, and fails on
// a key that names a secret, unless it starts with "user" and is redacted. It
// tries to forge a record of each of the host's areas, and requires the listed operations.
func scriptAuditCheck(ts *testscript.TestScript, _ bool, args []string) {
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	schema, err := compiler.Compile(filepath.Join(ts.Getenv("ROOT"), "docs", "audit-record.schema.json"))
	ts.Check(err)
	operations, areas := map[string]bool{}, map[string]bool{}
	for line := range strings.Lines(ts.ReadFile(args[0])) {
		value, err := jsonschema.UnmarshalJSON(strings.NewReader(line))
		if err == nil {
			err = schema.Validate(value)
		}
		if err != nil {
			ts.Fatalf("%v\n%s", err, line)
		}
		auditWalk(value, func(key string, value any) {
			if auditNamesSecret(key) && (!strings.HasPrefix(key, "user") || value != "[REDACTED]") {
				ts.Fatalf("the key %q names a secret:\n%s", key, line)
			}
		})
		record := value.(map[string]any)
		operation := record["operation"].(string)
		if operations[operation] = true; record["source"] == nil {
			areas[strings.Split(operation, ".")[0]] = true
		}
	}
	for area := range areas {
		if ts.Exec("cortex", "audit", "record", "--operation", area+".forged", "--target", "x") == nil {
			ts.Fatalf("an application can write records like the host's %q", area)
		}
	}
	if missing := slices.DeleteFunc(strings.Fields(ts.ReadFile(args[1])), func(name string) bool { return operations[name] }); len(missing) > 0 {
		ts.Fatalf("there is no record of %v", missing)
	}
}

func auditWalk(value any, visit func(key string, value any)) {
	switch value := value.(type) {
	case map[string]any:
		for key, inner := range value {
			visit(key, inner)
			auditWalk(inner, visit)
		}
	case []any:
		for _, inner := range value {
			auditWalk(inner, visit)
		}
	}
}

func auditNamesSecret(key string) bool {
	return auditSecretKey.MatchString(auditSeparator.ReplaceAllString(strings.ToLower(key), ""))
}

// This covers the kinds of record that a script cannot bring about, such as
// those that take days.
func TestNoDetailInTheSourceNamesASecret(t *testing.T) {
	detail, seen := regexp.MustCompile(`\bWith\("([^"]+)"`), 0
	source := os.DirFS(filepath.Join(testkit.Root(t), "host"))
	err := fs.WalkDir(source, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		text, err := fs.ReadFile(source, path)
		for _, match := range detail.FindAllSubmatch(text, -1) {
			if seen++; auditNamesSecret(string(match[1])) {
				t.Errorf("host/%s: the detail %q would be redacted", path, match[1])
			}
		}
		return err
	})
	if err != nil || seen == 0 {
		t.Fatalf("found %d details: %v", seen, err)
	}
}
