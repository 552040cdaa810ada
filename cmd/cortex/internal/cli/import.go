package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/importfile"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
)

func init() { register("", importCommand) }

func importCommand(a *app) *cobra.Command {
	var o importfile.Options
	var codePage string
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Store the nodes and edges of a file",
		Long: `Store the nodes and edges of a file: JSON Lines as export writes them, a JSON array, CSV,
or the memory.jsonl of the MCP reference memory server. FILE - is standard input.

The import stops at the first bad line. What is stored already is left as it is,
so running it again makes no duplicates.`,
		Example: `cortex import graph.jsonl
cortex import notes.csv --kind note --dry-run
cortex --agent kai import memory.jsonl`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := setEncoding(&o, codePage); err != nil {
				return err
			}
			file, size, err := a.openInput(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			name := args[0]
			if name == "-" {
				name = "standard input"
			}
			o.Note = func(note string) { a.notef("%s: %s", name, note) }
			if dryRun {
				return a.previewImport(cmd.Context(), name, file, o)
			}
			return a.runImport(cmd.Context(), name, file, size, o)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Kind, "kind", "", "the `kind` of nodes that have none")
	flags.StringVar(&o.Namespace, "namespace", "", "the `namespace` of nodes that have none")
	flags.StringVar(&o.Collection, "collection", "", "the `collection` of nodes that have none")
	flags.BoolVar(&o.ExtraAsMetadata, "extra-as-metadata", false, "keep a node's unknown fields or columns as metadata")
	flags.StringVar(&codePage, "encoding", "", "the file's code `page`, such as windows-1251 or shift_jis (default detected)")
	flags.BoolVar(&dryRun, "dry-run", false, "print the file as it is read, as JSON Lines; needs no host")
	return cmd
}

func setEncoding(o *importfile.Options, name string) error {
	if name == "" {
		return nil
	}
	if o.Encoding, _ = htmlindex.Get(name); o.Encoding == nil { // the web's names first, then those of DOS and others
		o.Encoding, _ = ianaindex.IANA.Encoding(name)
	}
	if o.Encoding == nil {
		return usagef("unknown --encoding %q: use a name such as windows-1251, shift_jis, cp850 or macintosh", name)
	}
	return nil
}

func (a *app) previewImport(ctx context.Context, name string, file io.Reader, o importfile.Options) error {
	nodes, edges, err := a.printItems(func(yield func(*cortexv1.Item, error) bool) {
		for entry, err := range importfile.Read(file, o) {
			if !yield(entry.Item, cmp.Or(err, ctx.Err())) {
				return
			}
		}
	}, io.Discard)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	a.notef("Read %s and %s; stored nothing. Ids that the file does not give will differ in a real import.", counted(nodes, "node"), counted(edges, "edge"))
	return nil
}

func (a *app) runImport(ctx context.Context, name string, file io.Reader, size int64, o importfile.Options) error {
	c, err := a.client()
	if err != nil {
		return err
	}
	importer, err := c.Import(ctx)
	if err != nil {
		return err
	}
	o.IDKey = importer.IDKey()
	bar := a.progress("importing", size)
	// unconfirmed holds the places of the items from index confirmed on.
	var unconfirmed []importfile.Place
	var confirmed uint64
	catchUp := func() {
		done := min(importer.Stored().GetItems()-confirmed, uint64(len(unconfirmed)))
		unconfirmed, confirmed = unconfirmed[done:], confirmed+done
	}
	var readErr error
	for entry, err := range importfile.Read(io.TeeReader(file, bar), o) {
		if readErr = err; err != nil {
			break
		}
		if unconfirmed = append(unconfirmed, entry.Place); importer.Add(entry.Item) != nil {
			break // Close returns the same error
		}
		catchUp()
	}
	hostErr := importer.Close()
	catchUp()
	_ = bar.Close() // only decoration
	if hostErr == nil && readErr == nil {
		if confirmed == 0 {
			a.notef("%s holds no nodes or edges.", name)
		}
		return a.printResult(importCounts(importer.Stored()), "Imported %s.", importSummary(importer.Stored()))
	}
	return importFailure(name, importer.Stored(), unconfirmed, hostErr, readErr)
}

// importFailure says what went wrong, and what was and was not stored. The
// host's error comes first, since it is about an earlier line than the reader's.
func importFailure(name string, stored *cortexv1.ImportResponse, unconfirmed []importfile.Place, hostErr, readErr error) error {
	before := "Nothing was stored."
	if stored.GetItems() > 0 {
		before = "Everything before it is stored: " + importSummary(stored) + ". Nothing from there on is."
	}
	const remedy = "Correct it and run the import again; that makes no duplicates."
	name = render.Line(name)
	switch code := status.Code(hostErr); {
	case hostErr == nil:
		return fmt.Errorf("%s: %w\n%s\n%s", name, readErr, before, remedy)
	case len(unconfirmed) == 0:
		return errors.Join(hostErr, readErr, fmt.Errorf("confirmed so far: %s", importSummary(stored)))
	case code == codes.Canceled || code == codes.Unavailable || code == codes.DeadlineExceeded || code == codes.Unknown || code == codes.Internal:
		return fmt.Errorf("%s: %w\nEverything before %s is stored: %s. Some of what follows may be.\n%s",
			name, hostErr, unconfirmed[0], importSummary(stored), "Run the import again to finish it; that makes no duplicates.")
	}
	return fmt.Errorf("%s: %s: %w\n%s\n%s", name, unconfirmed[0], hostErr, before, remedy)
}

func importSummary(r *cortexv1.ImportResponse) string {
	summary := counted(r.GetNodesCreated(), "node") + " and " + counted(r.GetEdgesCreated(), "edge")
	if r.GetNodesExisting()+r.GetEdgesExisting() > 0 {
		summary += fmt.Sprintf(" (%s and %s were there already, and are unchanged)", counted(r.GetNodesExisting(), "node"), counted(r.GetEdgesExisting(), "edge"))
	}
	return summary
}

// importCounts leaves out the response's id key, which is a secret.
func importCounts(r *cortexv1.ImportResponse) map[string]uint64 {
	return map[string]uint64{
		"items": r.GetItems(), "nodes_created": r.GetNodesCreated(), "nodes_existing": r.GetNodesExisting(),
		"edges_created": r.GetEdgesCreated(), "edges_existing": r.GetEdgesExisting(),
	}
}
