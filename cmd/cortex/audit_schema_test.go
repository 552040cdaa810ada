package main

import (
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/santhosh-tekuri/jsonschema/v6"
)

func init() { scriptCommands["audit-check"] = scriptAuditCheck }

var (
	auditSecretKey = regexp.MustCompile(`(password|passwd|secret|token|apikey|accesskey|privatekey|credential|bearer|authorization)s?$`)
	auditSeparator = regexp.MustCompile(`[^a-z0-9]`)
)

// audit-check FILE checks each line against the published schema, and fails on
// a key that names a secret, unless it starts with "user" and is redacted. It
// tries to forge a record of each of the host's areas, and prints the operations.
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
			if auditSecretKey.MatchString(auditSeparator.ReplaceAllString(strings.ToLower(key), "")) && (!strings.HasPrefix(key, "user") || value != "[REDACTED]") {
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
	_, err = ts.Stdout().Write([]byte(strings.Join(slices.Sorted(maps.Keys(operations)), "\n") + "\n"))
	ts.Check(err)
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
