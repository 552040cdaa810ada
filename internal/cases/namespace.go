package cases

import (
	"context"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/textfile"
)

type namespaceQuestion struct {
	request  abi.NamespaceRequest
	resolved abi.NamespaceAnswer
}

func (q *namespaceQuestion) ask(ctx context.Context, p *sandbox.Plugin) error {
	return p.Resolve(ctx, &q.request, &q.resolved)
}

func (q *namespaceQuestion) answer() []field {
	a := &q.resolved
	return []field{{"readable", spellSet(a.Readable)}, {"writable", spellSet(a.Writable)}, {"default", spell(a.Default)}}
}

func parseNamespaceRequest(v *textfile.Value) (question, error) {
	in := struct {
		Agent string    `json:"agent"`
		Roles []string  `json:"roles"`
		Time  time.Time `json:"time"`
	}{Time: defaultTime}
	err := v.Decode(&in)
	return &namespaceQuestion{request: abi.NamespaceRequest(in)}, err
}
