package main

import (
	"strings"
	"testing"
)

func TestSummaryShowsFailuresAndSkipsOnly(t *testing.T) {
	const events = `{"Action":"output","Package":"p","Test":"TestQuiet","Output":"    a_test.go:1: chatter\n"}
{"Action":"pass","Package":"p","Test":"TestQuiet"}
{"Action":"output","Package":"p","Test":"TestDB","Output":"=== RUN   TestDB\n"}
{"Action":"output","Package":"p","Test":"TestDB","Output":"    db_test.go:9: needs PostgreSQL\n"}
{"Action":"output","Package":"p","Test":"TestDB","Output":"    testscript.go:1: WORK=$WORK\n"}
{"Action":"skip","Package":"p","Test":"TestDB"}
{"Action":"output","Package":"p","Test":"TestBad","Output":"    a_test.go:2: got 1\n"}
{"Action":"fail","Package":"p","Test":"TestBad"}
{"Action":"output","Package":"p","Test":"TestHung","Output":"panic: test timed out\n"}
{"Action":"output","Package":"p","Output":"FAIL\tp\n"}
{"Action":"fail","Package":"p"}
{"Action":"build-output","ImportPath":"q","Output":"q.go:1: undefined: x\n"}
not JSON
`
	const want = `    a_test.go:2: got 1
FAIL	p
panic: test timed out
q.go:1: undefined: x
not JSON
SKIPPED (needs PostgreSQL): TestDB
1 passed, 1 failed, 1 skipped
`
	var got strings.Builder
	if summarize(strings.NewReader(events), &got); got.String() != want {
		t.Errorf("got:\n%s\nwant:\n%s", &got, want)
	}
}
