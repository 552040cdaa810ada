package sandbox

import (
	"bytes"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/testplugins"
)

func loadLogged(t *testing.T, module []byte) (*Plugin, *bytes.Buffer) {
	var log bytes.Buffer
	logger := hclog.New(&hclog.LoggerOptions{Output: &log, DisableTime: true})
	return load(t, newRuntime(t, Options{Logger: logger}), Spec{Module: module, Limits: Limits{Instances: 1}}), &log
}

func TestGuestTextStaysText(t *testing.T) {
	p, log := loadLogged(t, testplugins.Chatty("hi\x1b[31m\r\u202e\xff\n[ERROR] forged", 1))
	wantAllow(t, p, "kai")
	lines := strings.Split(strings.TrimSuffix(log.String(), "\n"), "\n")
	// One for the log call, and one for each printed line.
	if len(lines) != 3 || !strings.HasPrefix(lines[0], "[WARN]") || !strings.HasPrefix(lines[1], "[INFO]") {
		t.Fatalf("the log is\n%s", log)
	}
	for _, line := range lines {
		if !strings.Contains(line, "policy says: ") || !strings.Contains(line, "slot=rbac") || strings.ContainsAny(line, "\x1b\r\u202e") {
			t.Errorf("the log holds %q", line)
		}
	}
}

func TestGuestLinesAreCut(t *testing.T) {
	p, log := loadLogged(t, testplugins.Chatty(strings.Repeat("x", 50_000), 1))
	wantAllow(t, p, "kai")
	if got := strings.Count(log.String(), "x") - strings.Count(log.String(), "text"); got != 2*maxLineBytes || strings.Count(log.String(), "x...") != 2 {
		t.Errorf("%d bytes of two lines reached the log", got)
	}
}

func TestGuestLinesAreRationed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, log := loadLogged(t, testplugins.Chatty("hello", 500))
		wantAllow(t, p, "kai")
		<-time.After(2 * time.Second)
		wantAllow(t, p, "kai")
		want := lineBurst + 2*linesPerSecond
		if got, dropped := strings.Count(log.String(), "hello"), p.Stats().LogsDropped; got != want || dropped != uint64(2000-want) {
			t.Errorf("%d lines were logged and %d dropped; want %d of 2000 logged", got, dropped, want)
		}
	})
}

func TestFaultsReachTheLogButNotTheDecision(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, log := loadLogged(t, testplugins.Hostile("panic"))
		for range 30 {
			if d, _ := act(t, p, "read"); d.Code != CodePanic || strings.Contains(d.Reason, "cheese") {
				t.Fatalf("got %+v", d)
			}
		}
		if got := strings.Count(log.String(), "code=plugin_panic"); got != 10 || !strings.Contains(log.String(), "failed with panic: out of cheese") {
			t.Errorf("%d of 30 faults are in the log:\n%s", got, log)
		}
	})
}

func TestRefusedConfigIsQuotedSafely(t *testing.T) {
	_, err := newRuntime(t, Options{}).Load(t.Context(), Spec{Module: testplugins.Refuse("roles:\nunknown\x07" + strings.Repeat("!", 9000)), Slot: "rbac"})
	verdict{CodeConfig, `roles:\nunknown\a!`}.check(t, err)
	if len(err.Error()) > 2*maxLineBytes {
		t.Errorf("the error has %d bytes", len(err.Error()))
	}
}
