package storage

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

const (
	checkpointTitle = "cortex audit checkpoint v1"
	logKeyName      = "cortex-audit"
)

// Checkpoint is the signed state of every stream at one time.
type Checkpoint struct {
	// Note is the checkpoint as it is kept: a note in the format of
	// golang.org/x/mod/sumdb/note. The other fields are what it says.
	Note string
	// Key is the store's verifier key, in that package's format.
	Key   string
	Time  time.Time
	Trees map[string]tlog.Tree
}

// ParseCheckpoint reads a checkpoint, and checks its signature with the key
// that it names. Whether that is the right key is for the caller to judge.
func ParseCheckpoint(text string) (*Checkpoint, error) {
	c := &Checkpoint{Note: strings.TrimSpace(text) + "\n", Trees: map[string]tlog.Tree{}}
	lines := strings.Split(c.Note, "\n")
	if len(lines) < 3 || lines[0] != checkpointTitle {
		return nil, fault.Invalid("checkpoint", "does not start with %q: give what `cortex audit checkpoint` printed", checkpointTitle)
	}
	c.Key = strings.TrimPrefix(lines[1], "key ")
	verifier, err := note.NewVerifier(c.Key)
	if err != nil {
		return nil, fault.Invalid("checkpoint", "names no valid key (%w): it was changed after it was printed", err)
	}
	opened, err := note.Open([]byte(c.Note), note.VerifierList(verifier))
	if err != nil {
		return nil, fault.Invalid("checkpoint", "has no valid signature (%w): it was changed after it was printed", err)
	}
	for line := range strings.Lines(opened.Text) {
		if err := c.parseLine(strings.Fields(line)); err != nil {
			return nil, fault.Invalid("checkpoint", "has a line that cannot be read: %w", err)
		}
	}
	return c, nil
}

// parseLine skips what it does not know, which leaves room for later releases.
func (c *Checkpoint) parseLine(words []string) (err error) {
	switch {
	case len(words) == 2 && words[0] == "time":
		c.Time, err = time.Parse(time.RFC3339, words[1])
	case len(words) == 4 && words[0] == "stream":
		size, sizeErr := strconv.ParseUint(words[2], 10, 61)
		root, rootErr := tlog.ParseHash(words[3])
		c.Trees[words[1]], err = tlog.Tree{N: int64(size), Hash: root}, errors.Join(sizeErr, rootErr)
	}
	return err
}

// Checkpoint signs the log as earlier commits left it, and marks the place, so
// that the checkpoint can still be verified once its records are pruned.
func (tx *Tx) Checkpoint() (*Checkpoint, error) {
	head, err := tx.trustedLogHead()
	if err != nil {
		return nil, err
	}
	for i, stream := range logStreams {
		if size := head[i].size; size%backend.LogTile != 0 {
			tx.put(backend.LogState, logStateKey(keyPin, stream, logTileOf(size)), []byte{1})
		}
	}
	return tx.s.signLogHead(head)
}

func (s *Store) signLogHead(head *logHead) (*Checkpoint, error) {
	signer, err := s.logSigner()
	if err != nil {
		return nil, err
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%s\nkey %s\ntime %s\n", checkpointTitle, signer.verifierKey, s.now().UTC().Format(time.RFC3339))
	for i, stream := range logStreams {
		fmt.Fprintf(&text, "stream %s %d %s\n", stream, head[i].size, head[i].root())
	}
	signed, err := note.Sign(&note.Note{Text: text.String()}, signer)
	if err != nil {
		return nil, err
	}
	return ParseCheckpoint(string(signed))
}

// logSigner is a note.Signer.
type logSigner struct {
	note.Verifier
	verifierKey string
	key         ed25519.PrivateKey
}

func (s *Store) logSigner() (signer logSigner, err error) {
	signer.key = s.logKey()
	public := ed25519.PublicKey(signer.key[ed25519.SeedSize:])
	if signer.verifierKey, err = note.NewEd25519VerifierKey(logKeyName, public); err == nil {
		signer.Verifier, err = note.NewVerifier(signer.verifierKey)
	}
	return signer, err
}

func (s logSigner) Sign(text []byte) ([]byte, error) { return ed25519.Sign(s.key, text), nil }

// LogProof shows, with no access to the store, that a record is in the log.
type LogProof struct {
	Stream string `json:"stream"`
	Seq    uint64 `json:"seq"`
	// Record is the exact text that was hashed.
	Record string `json:"record"`
	// Hashes is the RFC 6962 inclusion path, from the leaf upwards.
	Hashes     []tlog.Hash `json:"hashes"`
	Checkpoint string      `json:"checkpoint"`
}

// ProveLog returns the proof for a record that Log returned.
func (r *Reader) ProveLog(stream string, record LogRecord) (*LogProof, error) {
	head, err := r.trustedLogHead()
	if err != nil {
		return nil, err
	}
	if record.Seq <= head.of(stream).pruned {
		return nil, fault.New(fault.NotFound, "audit record %d of stream %s has been pruned", record.Seq, stream)
	}
	checkpoint, err := r.s.signLogHead(head)
	if err != nil {
		return nil, err
	}
	proof := &LogProof{Stream: stream, Seq: record.Seq, Record: string(record.Data), Checkpoint: checkpoint.Note}
	proof.Hashes, err = tlog.ProveRecord(checkpoint.Trees[stream].N, int64(record.Seq-1), r.logTree(stream))
	if err != nil && !errors.Is(err, errLeavesGone) {
		return nil, err
	}
	if _, err := proof.Check(); err != nil {
		return nil, logDamage("audit record %d of stream %s does not fit the signed log: run `cortex audit verify`", record.Seq, stream)
	}
	return proof, nil
}

// Check returns the checkpoint that the proof leads to. The caller must still
// compare its Key with one that it trusts.
func (p *LogProof) Check() (*Checkpoint, error) {
	checkpoint, err := ParseCheckpoint(p.Checkpoint)
	if err != nil {
		return nil, err
	}
	tree, record := checkpoint.Trees[p.Stream], []byte(p.Record)
	if !bytes.HasPrefix(record, appendSeq(nil, p.Seq)) || tlog.CheckRecord(p.Hashes, tree.N, tree.Hash, int64(p.Seq-1), tlog.RecordHash(record)) != nil {
		return nil, logDamage("the proof does not hold: this is not record %d of stream %s in the signed log", p.Seq, p.Stream)
	}
	return checkpoint, nil
}
