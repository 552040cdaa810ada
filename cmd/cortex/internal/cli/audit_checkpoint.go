package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/textfile"
	"github.com/cortex-host/cortex/storage"
)

func auditCheckpointCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "checkpoint",
		Short: "Print a signed checkpoint, to keep elsewhere",
		Long: `Print the size and Merkle root of every stream, signed with the store's key. Keep it
where the host's administrators cannot change it. "cortex audit verify --checkpoint"
then shows that the log still holds all that it held.`,
		Example: "cortex audit checkpoint",
		RunE: func(cmd *cobra.Command, _ []string) error {
			svc, err := stub(a, cortexv1.NewAuditServiceClient)
			if err != nil {
				return err
			}
			c, err := svc.CreateAuditCheckpoint(cmd.Context(), new(cortexv1.CreateAuditCheckpointRequest))
			if err != nil {
				return err
			}
			if a.wantsJSON() {
				return a.printJSON(c)
			}
			if _, err := storage.ParseCheckpoint(c.GetCheckpoint()); err != nil {
				return err
			}
			_, err = fmt.Fprint(a.stdout, c.GetCheckpoint())
			return err
		},
	}
}

// readCheckpoints takes files that hold any number of them, as text or JSON.
func readCheckpoints(paths []string) (kept []*storage.Checkpoint, err error) {
	for _, path := range paths {
		data, err := readAuditFile(path)
		if err != nil {
			return nil, err
		}
		for _, text := range splitCheckpoints(strings.TrimSpace(string(data))) {
			c, err := storage.ParseCheckpoint(text)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			kept = append(kept, c)
		}
	}
	return kept, nil
}

// readAuditFile undoes what an editor or a shell did to the encoding and line ends.
func readAuditFile(path string) ([]byte, error) {
	data, err := textfile.ReadFile(path, 64<<20)
	if err != nil {
		return nil, err
	}
	return textfile.Text(path, data)
}

// splitCheckpoints returns at least one text, so that an empty file is an error.
func splitCheckpoints(text string) (texts []string) {
	if !strings.HasPrefix(text, "{") {
		title, _, _ := strings.Cut(text, "\n")
		for part := range strings.SplitSeq(text[len(title):], "\n"+title+"\n") {
			texts = append(texts, title+"\n"+strings.TrimPrefix(part, "\n"))
		}
		return texts
	}
	for decoder := json.NewDecoder(strings.NewReader(text)); decoder.More(); {
		var printed struct{ Checkpoint string }
		if decoder.Decode(&printed) != nil {
			return []string{text}
		}
		texts = append(texts, printed.Checkpoint)
	}
	return texts
}

// verifyProof checks what `audit show --proof` printed, or its proof alone.
func (a *app) verifyProof(path string, kept []*storage.Checkpoint) error {
	data, err := readAuditFile(path)
	if err != nil {
		return err
	}
	var shown struct{ Proof *storage.LogProof }
	err = json.Unmarshal(data, &shown)
	proof := shown.Proof
	if err == nil && proof == nil {
		err = json.Unmarshal(data, &proof)
	}
	if err != nil || proof == nil || proof.Record == "" {
		return fmt.Errorf("%s holds no proof: give what `cortex audit show ID --proof` printed", path)
	}
	signed, err := proof.Check()
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if shown.Proof != nil && !showsRecord(data, proof.Record) {
		return fmt.Errorf("%s: the record that it shows is not the one that it proves", path)
	}
	for _, c := range kept {
		if c.Key != signed.Key {
			return errors.New("the proof was signed with another key than the checkpoint: it is from another store, or forged")
		}
	}
	if len(kept) == 0 {
		a.notef("Anyone can sign a proof. Pass --checkpoint, or make sure that this is the store's key:\n%s", signed.Key)
	}
	id := auditJSON(proof.Record).parse().ID
	return a.printResult(map[string]any{"ok": true, "id": id, "stream": proof.Stream, "seq": proof.Seq, "key": signed.Key},
		"Record %s is number %d of stream %s in the log as signed at %s.", id, proof.Seq, proof.Stream, signed.Time.Format(time.RFC3339))
}

func showsRecord(shown []byte, record string) bool {
	var outer, proved map[string]any
	if json.Unmarshal(shown, &outer) != nil || json.Unmarshal([]byte(record), &proved) != nil {
		return false
	}
	for _, extra := range []string{"values", "changes", "proof"} {
		delete(outer, extra)
	}
	return reflect.DeepEqual(outer, proved)
}
