package sandbox

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/testkit"
)

func manual(t *testing.T) string {
	page, err := os.ReadFile(filepath.Join(testkit.Root(t), "docs", "sandbox.md"))
	must(t, err)
	return string(page)
}

func TestManualListsEveryCode(t *testing.T) {
	source, err := os.ReadFile("fault.go")
	must(t, err)
	codes := func(text string) []string {
		return slices.Compact(slices.Sorted(slices.Values(regexp.MustCompile(`plugin_[a-z_]+`).FindAllString(text, -1))))
	}
	if got, want := codes(manual(t)), codes(string(source)); !slices.Equal(got, want) {
		t.Errorf("the manual has\n%v\nand the code\n%v", got, want)
	}
}

func TestManualStatesTheDefaults(t *testing.T) {
	page := strings.ReplaceAll(manual(t), ",", "")
	for key, spell := range map[string]func(Limits) any{
		"module_size":    func(l Limits) any { return fmt.Sprint(l.ModuleBytes>>20, " MiB") },
		"memory":         func(l Limits) any { return fmt.Sprint(l.MemoryBytes>>20, " MiB") },
		"answer_size":    func(l Limits) any { return fmt.Sprint(l.AnswerBytes>>20, " MiB") },
		"table_size":     func(l Limits) any { return l.TableEntries },
		"fuel":           func(l Limits) any { return l.Fuel },
		"setup_fuel":     func(l Limits) any { return l.SetupFuel },
		"deadline":       func(l Limits) any { return fmt.Sprint(l.Deadline.Seconds(), "s") },
		"setup_deadline": func(l Limits) any { return fmt.Sprint(l.SetupDeadline.Seconds(), "s") },
	} {
		for _, slot := range []abi.Slot{abi.SlotRBAC, abi.SlotNamespace} {
			row := fmt.Sprintf("| `%s` | %v | %v |", key, spell(DefaultLimits(slot)), spell(DefaultLimits(abi.SlotEviction)))
			if !strings.Contains(page, row) {
				t.Errorf("the manual lacks %s", row)
			}
		}
	}
}
