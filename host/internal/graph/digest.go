package graph

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/cortex-host/cortex/storage"
)

const (
	digestTitle = "# Briefing\n"
	// The most characters of a title and of a body that an entry shows.
	titleRunes   = 120
	excerptRunes = 200
)

// digest lays out a briefing as Markdown, by kind, within a number of bytes.
type digest struct {
	room     int
	sections map[string][]string
	ids      []string
}

func newDigest(budget int) *digest {
	return &digest{room: budget - len(digestTitle), sections: map[string][]string{}}
}

// add enters a node, without its excerpt if need be. It returns errEnough once
// a node does not fit.
func (d *digest) add(n *storage.Node) error {
	heading, room := "\n## "+inline(n.Kind, titleRunes)+"\n\n", d.room
	if d.sections[heading] == nil {
		room -= len(heading)
	}
	entry := fmt.Sprintf("- **%s** (%.2g, %s, `%s`)", inline(n.Title, titleRunes), n.Importance, n.CreatedAt.Format(time.DateOnly), n.ID)
	if excerpt := inline(n.Body, excerptRunes); excerpt != "" && len(entry)+len(excerpt)+len(": \n") <= room {
		entry += ": " + excerpt
	}
	if entry += "\n"; len(entry) > room {
		return errEnough
	}
	d.room = room - len(entry)
	d.sections[heading], d.ids = append(d.sections[heading], entry), append(d.ids, n.ID.String())
	return nil
}

func (d *digest) String() string {
	var b strings.Builder
	b.WriteString(digestTitle)
	for _, heading := range slices.Sorted(maps.Keys(d.sections)) {
		b.WriteString(heading)
		b.WriteString(strings.Join(d.sections[heading], ""))
	}
	return b.String()
}

// inline makes one line of plain text, so that what one agent wrote cannot
// pass for a heading, a link or markup in another's briefing.
func inline(text string, limit int) string {
	var b strings.Builder
	runes, gap := 0, false
	for _, r := range text {
		if unicode.IsSpace(r) || unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			gap = runes > 0
			continue
		}
		if runes++; runes > limit {
			b.WriteRune('…')
			break
		}
		if gap {
			b.WriteByte(' ')
			gap = false
		}
		if strings.ContainsRune("\\`*_[]<>&#|~", r) {
			b.WriteByte('\\')
		}
		b.WriteRune(r)
	}
	return b.String()
}
