package host_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/auditsink"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/testkit"
)

func auditHashes(t *testing.T, r *pb.AuditRecord) (hashes struct {
	Before string `json:"before_hash"`
	After  string `json:"after_hash"`
}) {
	graphOK(t, json.Unmarshal([]byte(r.GetJson()), &hashes))
	return hashes
}

func TestAChangeKeepsItsValuesUntilTheNodeIsGone(t *testing.T) {
	t.Parallel()
	r := startGraph(t, "")
	log, ctx := auditOn(t, r.Operator()), t.Context()
	n := r.as("ann").create(&pb.Node{Title: "first title", Body: "a body", Metadata: map[string]string{"room": "4", "api-key": "hunter2"}})
	other, twin := r.op.create(&pb.Node{Title: "other"}), r.op.create(&pb.Node{Title: "twin"})
	r.op.get(n.GetId())
	_, err := r.op.update(&pb.Node{Id: n.GetId(), Title: "second title", Metadata: map[string]string{"api-key": "hunter3"}}, "title", "metadata")
	graphOK(t, err)
	r.op.link(other, n)
	_, err = r.op.MergeNodes(ctx, &pb.MergeNodesRequest{KeepId: twin.GetId(), DropId: n.GetId()})
	graphOK(t, err)

	history := log.list(&pb.AuditFilter{Node: n.GetId()[24:], Streams: []string{"changes"}})
	operations := log.operations(&pb.AuditFilter{Node: n.GetId(), Streams: []string{"changes"}})
	if !strings.HasPrefix(operations, "node.created node.updated edge.created") || !strings.Contains(operations, "node.merged") || len(history) != len(strings.Fields(operations)) {
		t.Fatalf("the node's history: %s", operations)
	}
	created, updated := auditHashes(t, history[0]), auditHashes(t, history[1])
	if created.Before != "" || created.After != updated.Before || updated.Before == updated.After || len(updated.After) != 64 {
		t.Errorf("hashes %+v, then %+v", created, updated)
	}
	var diff []string
	for _, c := range log.show(history[1].GetId()).GetChanges() {
		if diff = append(diff, c.GetField()); c.GetField() == "title" || c.GetField() == "metadata.room" {
			diff = append(diff, fmt.Sprintf("%v>%v", c.GetBefore().AsInterface(), c.GetAfter().AsInterface()))
		}
	}
	auditWant(t, "the diff", strings.Join(diff, ", "), "title, first title>second title, version, updated_at, redacted_hash, metadata.room, 4><nil>")
	for _, record := range history {
		if shown := log.show(record.GetId()); strings.Contains(shown.String(), "hunter") || strings.Contains(record.GetJson(), " title") {
			t.Errorf("a secret is attached, or a value is in the record itself: %v", shown)
		}
	}

	checkpoint, err := log.CreateAuditCheckpoint(ctx, &pb.CreateAuditCheckpointRequest{})
	graphOK(t, err)
	r.clock.Advance(8 * 24 * time.Hour)
	r.sweep(false)
	erased := log.list(&pb.AuditFilter{Target: n.GetId(), Streams: []string{"changes"}})
	auditWant(t, "the last record", erased[len(erased)-1].GetOperation(), "node.hard_deleted")
	// Nor does a new node with the same id bring them back.
	r.op.create(&pb.Node{Id: n.GetId(), Title: "reborn"})
	for _, record := range erased {
		if shown := log.show(record.GetId()); shown.GetValues() != "absent" || len(shown.GetChanges()) > 0 {
			t.Errorf("after the hard delete: %v", shown)
		}
	}
	log.verifies(checkpoint.GetCheckpoint())

	t.Run("a proof needs only SHA-256 and Ed25519", func(t *testing.T) {
		for _, record := range erased {
			shown, err := log.GetAuditRecord(ctx, &pb.GetAuditRecordRequest{Id: record.GetId(), Proof: true})
			graphOK(t, err)
			proof := shown.GetProof()
			if proof.GetRecord() != record.GetJson() || !auditProofHolds(proof, checkpoint.GetKey()) {
				t.Fatalf("%v", proof)
			}
			if proof.Record += " "; auditProofHolds(proof, checkpoint.GetKey()) {
				t.Fatal("it holds for another record too")
			}
		}
	})

	t.Run("the sweep prunes, and the checkpoint still verifies", func(t *testing.T) {
		r.clock.Advance(6 * 365 * 24 * time.Hour)
		r.sweep(false)
		auditWant(t, "old records", log.operations(&pb.AuditFilter{Until: r.ago(time.Hour)}), "")
		auditWant(t, "who pruned", log.list(&pb.AuditFilter{Operation: "audit.pruned"})[0].GetActor().GetKind(), "system")
		log.verifies(checkpoint.GetCheckpoint())
	})
}

// auditProofHolds takes the steps in docs/audit.md, with none of the host's code.
func auditProofHolds(p *pb.AuditProof, key string) bool {
	decode := func(text string) []byte {
		data, _ := base64.StdEncoding.DecodeString(text)
		return data
	}
	text, signature, _ := strings.Cut(p.GetCheckpoint(), "\n\n")
	if !ed25519.Verify(decode(strings.SplitN(key, "+", 3)[2])[1:], []byte(text+"\n"), decode(strings.Fields(signature)[2])[4:]) {
		return false
	}
	var size uint64
	var root string
	_, line, _ := strings.Cut(text, "\nstream "+p.GetStream()+" ")
	if _, err := fmt.Sscan(line, &size, &root); err != nil {
		return false
	}
	// RFC 9162, section 2.1.3.2.
	hash, index, last := sha256.Sum256([]byte("\x00"+p.GetRecord())), p.GetSeq()-1, size-1
	for _, sibling := range p.GetHashes() {
		if index%2 == 1 || index == last {
			hash = sha256.Sum256(slices.Concat([]byte{1}, decode(sibling), hash[:]))
			for index%2 == 0 && index != 0 {
				index, last = index/2, last/2
			}
		} else {
			hash = sha256.Sum256(slices.Concat([]byte{1}, hash[:], decode(sibling)))
		}
		index, last = index/2, last/2
	}
	return last == 0 && slices.Equal(hash[:], decode(root))
}

func TestWithHashesOnlyNoValueIsKeptAndAnEmbedderGetsTheLog(t *testing.T) {
	t.Parallel()
	sink := auditsink.NewMemory(100)
	h := hosttest.Start(t, hosttest.Options{Config: "[audit]\nvalues = \"hash\"\ndecisions = \"durable\"", Sinks: map[string]auditsink.Sink{"memory": sink}})
	graphUser{pb.NewGraphServiceClient(h.Operator()), t}.create(&pb.Node{Title: "a title"})
	log := auditOn(t, h.Operator())
	record := log.only(&pb.AuditFilter{Operation: "node"})
	if shown := log.show(record.GetId()); shown.GetValues() != "absent" || auditHashes(t, record).After == "" {
		t.Errorf("%v", shown)
	}
	testkit.Eventually(t, "the sink has the record", func() bool {
		return slices.ContainsFunc(sink.Records(), func(data []byte) bool { return string(data) == record.GetJson() })
	})
}
