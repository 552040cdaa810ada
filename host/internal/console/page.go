package console

import (
	"bytes"
	"context"
	"fmt"
	"html/template"
	"net/http"
	"slices"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// pageTimeout bounds the queries behind one page.
const pageTimeout = time.Minute

// templates are parsed at first use: most runs of the binary are not a host.
var templates = sync.OnceValue(func() map[string]*template.Template {
	parsed := map[string]*template.Template{}
	for _, name := range []string{"login", "overview", "audit", "record", "policies", "access"} {
		parsed[name] = template.Must(template.New("layout.html").Funcs(formats).ParseFS(files, "pages/layout.html", "pages/parts.html", "pages/"+name+".html"))
	}
	return parsed
})

// view is what a template gets.
type view struct {
	Page   string
	CSRF   string
	Notice *notice
	// Problems are the parts of the page that could not be loaded.
	Problems []string
	Data     any
}

type notice struct {
	Text string
	Bad  bool
}

// page shows what load returns, even beside an error: when the log is down,
// the operator needs the rest of the page most.
func (c *console) page(name string, load func(context.Context, *http.Request) (any, error)) http.Handler {
	return c.signedIn(func(w http.ResponseWriter, r *http.Request, s *session) {
		ctx, cancel := context.WithTimeout(calling(r, s.token), pageTimeout)
		defer cancel()
		data, err := load(ctx, r)
		c.render(w, httpStatus(err), view{Page: name, CSRF: s.csrf, Notice: s.notice.Swap(nil), Problems: messages(err), Data: data})
	})
}

// action runs a form, then redirects, so that a reload does not run it again.
func (c *console) action(back string, run func(context.Context, *http.Request) (string, error)) http.Handler {
	return c.signedIn(func(w http.ResponseWriter, r *http.Request, s *session) {
		text, err := run(calling(r, s.token), r)
		if err != nil {
			text = status.Convert(err).Message()
		}
		s.notice.Store(&notice{Text: text, Bad: err != nil})
		http.Redirect(w, r, back, http.StatusSeeOther)
	})
}

func messages(err error) (texts []string) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, err := range joined.Unwrap() {
			texts = append(texts, messages(err)...)
		}
		return slices.Compact(texts)
	}
	if err != nil {
		texts = append(texts, status.Convert(err).Message())
	}
	return texts
}

func httpStatus(err error) int {
	switch status.Code(err) {
	case codes.OK:
		return http.StatusOK
	case codes.InvalidArgument:
		return http.StatusBadRequest
	case codes.NotFound:
		return http.StatusNotFound
	default:
		return http.StatusServiceUnavailable
	}
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

func (c *console) render(w http.ResponseWriter, code int, v view) {
	var page bytes.Buffer
	if err := templates()[v.Page].Execute(&page, v); err != nil {
		c.logger.Error("could not render a console page", "page", v.Page, "error", err)
		http.Error(w, "internal error: the host's log has the cause", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(code)
	_, _ = w.Write(spellOut(page.Bytes())) // nobody is left to tell
}

// spellOut shows the characters that would hide or reorder text, by which one
// agent's name could pass for another's. html/template has dealt with markup.
func spellOut(page []byte) []byte {
	out := make([]byte, 0, len(page))
	for _, r := range string(page) {
		if unicode.IsControl(r) && r != '\n' && r != '\r' && r != '\t' || r > unicode.MaxASCII && unicode.Is(unicode.Bidi_Control, r) {
			out = fmt.Appendf(out, `\u%04x`, r)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	return out
}
