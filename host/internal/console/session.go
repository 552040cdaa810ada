package console

import (
	"crypto/rand"
	"crypto/subtle"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

const (
	sessionLife = 12 * time.Hour
	maxSessions = 64
)

// session keeps the operator token on the server: the browser holds only a
// random id, which is of no use on the API.
type session struct {
	id, token, csrf string
	expires         time.Time
	// notice is what the last action has to say on the next page.
	notice atomic.Pointer[notice]
}

type sessions struct {
	mu   sync.Mutex
	list []*session // oldest first
}

func (s *sessions) start(token string, now time.Time) *session {
	started := &session{id: rand.Text(), csrf: rand.Text(), token: token, expires: now.Add(sessionLife)}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.list = append(slices.Delete(s.list, 0, max(0, len(s.list)+1-maxSessions)), started)
	return started
}

func (s *sessions) find(id string, now time.Time) *session {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.list = slices.DeleteFunc(s.list, func(s *session) bool { return !now.Before(s.expires) })
	if i := slices.IndexFunc(s.list, func(s *session) bool { return same(s.id, id) }); i >= 0 {
		return s.list[i]
	}
	return nil
}

func (s *sessions) end(ended *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.list = slices.DeleteFunc(s.list, func(s *session) bool { return s == ended })
}

func same(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

// sessionCookie is named for the port, which browsers ignore: otherwise two
// hosts on one machine would sign each other out.
func sessionCookie(r *http.Request, id string) *http.Cookie {
	return &http.Cookie{ //nolint:gosec // Secure whenever there is TLS; loopback may have none.
		Name: "cortex_session" + (&url.URL{Host: r.Host}).Port(), Value: id, Path: "/",
		HttpOnly: true, SameSite: http.SameSiteStrictMode, Secure: r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https",
	}
}

// signedIn is the way to every page and action. Without a session it shows the
// login form, and it refuses a POST that lacks the session's CSRF token.
func (c *console) signedIn(next func(http.ResponseWriter, *http.Request, *session)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var s *session
		if cookie, err := r.Cookie(sessionCookie(r, "").Name); err == nil {
			s = c.sessions.find(cookie.Value, c.now())
		}
		switch posted := r.Method == http.MethodPost; {
		case s == nil && posted:
			c.askForToken(w, http.StatusUnauthorized, "/", "The session has ended, so nothing was done. Sign in again.")
		case s == nil && r.URL.Path == "/":
			c.askForToken(w, http.StatusOK, r.URL.RequestURI(), "")
		case s == nil:
			c.askForToken(w, http.StatusUnauthorized, r.URL.RequestURI(), "")
		case posted && r.ParseForm() != nil:
			http.Error(w, "the form is malformed or too large", http.StatusBadRequest)
		case posted && !same(r.PostFormValue("csrf"), s.csrf):
			http.Error(w, "this form is not from the present session: reload the page and try again", http.StatusForbidden)
		default:
			next(w, r, s)
		}
	})
}

func (c *console) askForToken(w http.ResponseWriter, code int, next, problem string) {
	v := view{Page: "login", Data: next}
	if problem != "" {
		v.Notice = &notice{Text: problem, Bad: true}
	}
	c.render(w, code, v)
}

// login leaves the judging to the host, by a call that only the operator may
// make. The host logs a failure as it does any other.
func (c *console) login(w http.ResponseWriter, r *http.Request) {
	const wrong = "That is not the operator token."
	token, next := strings.TrimSpace(r.PostFormValue("token")), localPath(r.PostFormValue("next"))
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		c.askForToken(w, http.StatusUnauthorized, next, wrong)
		return
	}
	switch _, err := c.host.GetStatus(calling(r, token), &cortexv1.GetStatusRequest{}); status.Code(err) {
	case codes.OK:
		http.SetCookie(w, sessionCookie(r, c.sessions.start(token, c.now()).id))
		http.Redirect(w, r, next, http.StatusSeeOther) //nolint:gosec // localPath keeps it on this host.
	case codes.Unauthenticated, codes.PermissionDenied, codes.ResourceExhausted:
		c.askForToken(w, http.StatusUnauthorized, next, wrong)
	default:
		c.askForToken(w, http.StatusServiceUnavailable, next, "The host cannot answer now. Its log says why.")
	}
}

// localPath keeps the redirect after a login on this host.
func localPath(target string) string {
	u, err := url.Parse(target)
	if err != nil || !strings.HasPrefix(u.Path, "/") || strings.HasPrefix(u.Path, "//") {
		return "/"
	}
	return (&url.URL{Path: u.Path, RawQuery: u.RawQuery}).RequestURI()
}

func (c *console) logout(w http.ResponseWriter, r *http.Request, s *session) {
	c.sessions.end(s)
	cookie := sessionCookie(r, "") //nolint:gosec // sessionCookie sets the attributes
	cookie.MaxAge = -1
	http.SetCookie(w, cookie)
	http.Redirect(w, r, "/", http.StatusSeeOther)
}
