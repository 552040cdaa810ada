package client

import (
	"crypto/tls"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc/metadata"
)

func TestATokenLeavesLoopbackOnlyEncryptedOrOnRequest(t *testing.T) {
	for _, c := range []struct {
		host    string
		with    settings
		refused bool
	}{
		{"127.0.0.1", settings{token: "t"}, false},
		{"::1", settings{token: "t"}, false},
		{"LocalHost", settings{token: "t"}, false},
		{"cortex.invalid", settings{token: "t"}, true},
		{"localhost.invalid", settings{token: "t"}, true},
		{"192.0.2.1", settings{token: "t"}, true},
		{"cortex.invalid", settings{agent: "kai"}, false},
		{"cortex.invalid", settings{token: "t", plaintext: true}, false},
		{"cortex.invalid", settings{token: "t", tls: &tls.Config{}}, false},
	} {
		if _, err := c.with.transport(c.host); errors.Is(err, ErrPlaintextToken) != c.refused {
			t.Errorf("%s with %+v: %v", c.host, c.with, err)
		}
	}
}

func TestDialNamesBadInput(t *testing.T) {
	for want, dial := range map[string]func() (*Client, error){
		"host:port": func() (*Client, error) { return Dial("9090") },
		"agent id":  func() (*Client, error) { return Dial("127.0.0.1:0", WithAgent("a\nb")) },
		"the token": func() (*Client, error) { return Dial("127.0.0.1:0", WithToken("secret\n")) },
	} {
		if _, err := dial(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("want an error about %s, got %v", want, err)
		}
	}
}

func TestLabelsReplaceTheDefaultReason(t *testing.T) {
	s := settings{agent: "kai", token: "t", reason: "default"}
	sent, _ := metadata.FromOutgoingContext(s.withHeaders(Label(t.Context(), Labels{RequestID: "r", Reason: "naïve"})))
	want := map[string]string{"x-cortex-agent-id": "kai", "authorization": "Bearer t", "x-request-id": "r", "x-cortex-reason-bin": "naïve"}
	for name, value := range want {
		if !slices.Equal(sent.Get(name), []string{value}) || len(sent) != len(want) {
			t.Errorf("%s: sent %v", name, sent)
		}
	}
}

func TestPages(t *testing.T) {
	broken := errors.New("broken")
	pages := [][]int{{1, 2}, {}, {3, 4}, {5}}
	for _, c := range []struct {
		limit, failAt int
		want          []int
		sizes         []uint32
	}{
		{0, -1, []int{1, 2, 3, 4, 5}, []uint32{pageSize, pageSize, pageSize, pageSize}},
		{2, -1, []int{1, 2}, []uint32{2}},
		{3, -1, []int{1, 2, 3}, []uint32{3, 1, 1}},
		{0, 1, []int{1, 2}, []uint32{pageSize, pageSize}},
	} {
		var got []int
		var sizes []uint32
		var last error
		for n, err := range Pages(c.limit, func(size uint32, token string) ([]int, string, error) {
			sizes = append(sizes, size)
			switch page, _ := strconv.Atoi(token); page {
			case c.failAt:
				return nil, "", broken
			case len(pages) - 1:
				return pages[page], "", nil
			default:
				return pages[page], strconv.Itoa(page + 1), nil
			}
		}) {
			if last = err; err == nil {
				got = append(got, n)
			}
		}
		if !slices.Equal(got, c.want) || !slices.Equal(sizes, c.sizes) || errors.Is(last, broken) != (c.failAt >= 0) {
			t.Errorf("%+v: got %v with sizes %v and error %v", c, got, sizes, last)
		}
	}
}
