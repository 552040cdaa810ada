package httpapi

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/cortex-host/cortex/host/config"
)

func TestWhichHostNamesAreAnswered(t *testing.T) {
	listed := []string{"Cortex.Example:8443"}
	setups := []config.Auth{
		{Mode: config.AuthHeader},
		{Mode: config.AuthHeader, TrustedProxy: true, AllowedHosts: listed},
		{Mode: config.AuthToken, AllowedHosts: listed},
		{Mode: config.AuthToken},
	}
	for host, want := range map[string][4]bool{
		"127.0.0.1:9091":          {true, true, true, true},
		"[::1]:9091":              {true, true, true, true},
		"localhost.":              {true, true, true, true},
		"192.0.2.7:9091":          {false, true, true, true},
		"cortex.example":          {false, true, true, true},
		"other.example":           {false, false, false, true},
		"localhost.example:9091":  {false, false, false, true},
		"127.0.0.1.other.example": {false, false, false, true},
		"":                        {false, false, false, true},
	} {
		for i, auth := range setups {
			r, w := httptest.NewRequest(http.MethodGet, "/healthz", nil), httptest.NewRecorder()
			r.Host = host
			New(Options{Auth: auth}).ServeHTTP(w, r)
			if (w.Code == http.StatusOK) != want[i] {
				t.Errorf("Host %q with %+v: status %d", host, auth, w.Code)
			}
		}
	}
}
