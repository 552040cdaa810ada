package abi

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

func TestCodecAgreesWithProtobuf(t *testing.T) {
	messages, s := schema(t), newSampler(1)
	for _, c := range codecs() {
		for range 400 {
			m, ours := s.message(c.name)
			parsed, err := parse(messages, c.name, ours)
			if err != nil || show(c.expect(parsed)) != show(m) {
				t.Fatalf("protobuf reads our %s as\n%s, %v; want\n%s", c.name, show(c.expect(parsed)), err, show(m))
			}
			// A dynamic message writes its fields in any order.
			theirs, err := proto.Marshal(parsed.Interface())
			if err != nil {
				t.Fatal(err)
			}
			for _, data := range [][]byte{ours, theirs} {
				if got, err := c.decode(data, parsed); err != nil || got != show(m) {
					t.Fatalf("we read the %s %x as\n%s, %v; want\n%s", c.name, data, got, err, show(m))
				}
			}
		}
	}
}

// agree checks that on any bytes at all the decoder does as protobuf does,
// except where the ABI is stricter or, for the host's own requests, more trusting.
func agree(t *testing.T, messages protoreflect.MessageDescriptors, c codec, data []byte) {
	t.Helper()
	parsed, theirErr := parse(messages, c.name, data)
	got, ourErr := c.decode(data, parsed)
	fromHost := strings.Contains(c.name, "Request") || c.name == "Configuration"
	stricter := slices.Contains([]error{ErrNaN, errDepth, errEffect, errNameless}, ourErr) ||
		errors.Is(ourErr, errTag) && slices.ContainsFunc(data, func(b byte) bool { return b&7 == 3 }) // a group
	switch {
	case ourErr == nil && theirErr == nil:
		if want := show(c.expect(parsed)); got != want {
			t.Fatalf("we read the %s %x as\n%s; protobuf as\n%s", c.name, data, got, want)
		}
	case ourErr == nil && (!fromHost || !strings.Contains(theirErr.Error(), "UTF-8")):
		t.Fatalf("we accept the %s %x, but protobuf says: %v", c.name, data, theirErr)
	case theirErr == nil && !stricter:
		t.Fatalf("protobuf accepts the %s %x, but we say: %v", c.name, data, ourErr)
	}
}

func TestDamagedMessages(t *testing.T) {
	messages, s := schema(t), newSampler(2)
	for _, c := range codecs() {
		for range 1000 {
			_, data := s.message(c.name)
			if len(data) == 0 || len(data) > 1000 {
				continue
			}
			switch at := s.IntN(len(data)); s.IntN(4) {
			case 0:
				data = data[:at]
			case 1:
				data[at] += pick[byte](s, 1, 8, 0x80, 0xff)
			default:
				data[at] = byte(s.Uint32())
			}
			agree(t, messages, c, data)
		}
	}
}

func FuzzDecoder(f *testing.F) {
	messages, all, s := schema(f), codecs(), newSampler(3)
	for i, c := range all {
		for range 6 {
			_, data := s.message(c.name)
			f.Add(uint8(i), data[:min(len(data), 600)])
		}
		f.Add(uint8(i), []byte("\x0a\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
		f.Add(uint8(i), []byte("\x0a\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80\x00"))
		f.Add(uint8(i), (&Decision{Outputs: Attrs{{"deep", nested(MaxDepth + 1)}}}).Append(nil))
	}
	f.Fuzz(func(t *testing.T, which uint8, data []byte) {
		agree(t, messages, all[int(which)%len(all)], data)
	})
}

func TestUnknownFieldsAreSkipped(t *testing.T) {
	// Field 100 in each wire type, as a later version of the ABI might add it.
	const future = "\xa0\x06\x07" + "\xa1\x0612345678" + "\xa2\x06\x02hi" + "\xa5\x061234"
	var d Decoder
	var got Decision
	inner := future + "\x08\x01" + future + "\x12\x02ok"
	if err := d.Decision([]byte(future+"\x0a"+string(rune(len(inner)))+inner+future), &got); err != nil || got.Effect != Allow || got.Code != "ok" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func nested(depth int) Value {
	v := String("bottom")
	for i := range depth {
		if i%2 == 0 {
			v = List(v)
		} else {
			v = Map(Attr{"k", v})
		}
	}
	return v
}

func TestWhatAnAnswerMayNotHold(t *testing.T) {
	var d Decoder
	decision := func(m Decision) error { return d.Decision(m.Append(nil), new(Decision)) }
	output := func(v Value) error { return decision(Decision{Outputs: Attrs{{"k", v}}}) }
	scores := func(n int, s ...Score) error {
		return d.EvictionAnswer((&EvictionAnswer{s}).Append(nil), n, new(EvictionAnswer))
	}
	one := (&Decision{Effect: Allow}).Append(nil)
	for name, c := range map[string]struct{ got, want error }{
		"the deepest value": {output(nested(MaxDepth)), nil},
		"a deeper value":    {output(nested(MaxDepth + 1)), errDepth},
		"a NaN output":      {output(Number(math.NaN())), ErrNaN},
		"a bad output text": {output(String("\xff")), errUTF8},
		"a bad reason":      {decision(Decision{Reason: "\xff"}), errUTF8},
		"a fourth effect":   {decision(Decision{Effect: 3}), errEffect},
		"no decision":       {d.Decision(nil, new(Decision)), ErrCount},
		"two decisions":     {d.Decision(slices.Concat(one, one), new(Decision)), ErrCount},
		"a NaN score":       {scores(1, Score{Value: math.NaN()}), ErrNaN},
		"an infinite score": {scores(1, Score{Value: math.Inf(-1)}), ErrNaN},
		"too few scores":    {scores(2, Score{}), ErrCount},
		"too many scores":   {scores(1, Score{}, Score{}), ErrCount},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
}

// The host decodes straight from guest memory, which the next call overwrites.
func TestAnswersOutliveTheirInput(t *testing.T) {
	var d Decoder
	var kept []Decision
	for i := range 3 * maxAnswers {
		data := (&Decision{Code: strings.Repeat("c", i%(2*maxAnswerLength)), Matched: []string{string(rune('a' + i))}}).Append(nil)
		kept = append(kept, Decision{})
		if err := d.Decision(data, &kept[i]); err != nil {
			t.Fatal(err)
		}
		clear(data)
	}
	for i, got := range kept {
		if got.Code != strings.Repeat("c", i%(2*maxAnswerLength)) || got.Matched[0] != string(rune('a'+i)) {
			t.Fatalf("answer %d has changed: %+v", i, got)
		}
	}
	if len(d.answers) > maxAnswers {
		t.Errorf("the decoder remembers %d answers", len(d.answers))
	}
}

func TestANewFavouriteIsRememberedInTheEnd(t *testing.T) {
	var d Decoder
	var got Decision
	decode := func(data []byte) {
		if err := d.Decision(data, &got); err != nil {
			t.Fatal(err)
		}
	}
	for i := range maxAnswers + maxStrays {
		decode((&Decision{Code: strconv.Itoa(i)}).Append(nil))
	}
	favourite := (&Decision{Code: "favourite"}).Append(nil)
	if n := testing.AllocsPerRun(5, func() { decode(favourite) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestAReusedDecisionHoardsNothing(t *testing.T) {
	var d Decoder
	var got Decision
	for i := range 50 {
		outputs := make(Attrs, 50-i)
		outputs[len(outputs)-1].Value = List(make([]Value, 100)...)
		if err := d.Decision((&Decision{Outputs: outputs}).Append(nil), &got); err != nil {
			t.Fatal(err)
		}
	}
	held := 0
	for _, output := range got.Outputs[:cap(got.Outputs)] {
		held += cap(output.Value.list)
	}
	if held < 100 || held > 200 {
		t.Errorf("it holds room for %d values after an answer with 100", held)
	}
}

func TestARoundTripAllocatesNothing(t *testing.T) {
	now := time.Now().In(time.FixedZone("", 3600))
	attrs := Attrs{{"kind", String("fact")}, {"tags", Strings("a", "b")}, {"more", Map(Attr{"n", Number(1)})}}
	request := Request{Subject{ID: "kai", Roles: []string{"agent"}}, Action{Name: "read"}, Resource{Type: "docs", Attrs: attrs}, nil, now}
	decisions := []Decision{{Effect: Allow, Code: "ok", Matched: []string{"agent"}}, {Code: "no", Reason: "because", Outputs: attrs[:1]}}
	asked, resolved := NamespaceRequest{"kai", []string{"agent"}, now}, NamespaceAnswer{[]string{"a", "b"}, []string{"a"}, "a"}
	batch := EvictionRequest{[]NodeHeader{{ID: "n", Tags: []string{"t"}, CreatedAt: now}}, []NamespaceTotal{{"a", 1}}, now}
	scores := EvictionAnswer{[]Score{{Value: 1}}}

	var (
		d  Decoder
		r  Request
		m  Decision
		nr NamespaceRequest
		na NamespaceAnswer
		er EvictionRequest
		ea EvictionAnswer
	)
	b := make([]byte, 0, 4096)
	allocations := testing.AllocsPerRun(10, func() {
		_, _, err := d.Request(request.Append(b), &r)
		if err = errors.Join(err,
			d.Decision(decisions[0].Append(b), &m), d.Decision(decisions[1].Append(b), &m),
			d.NamespaceRequest(asked.Append(b), &nr), d.NamespaceAnswer(resolved.Append(b), &na),
			d.EvictionRequest(batch.Append(b), &er), d.EvictionAnswer(scores.Append(b), 1, &ea),
		); err != nil {
			t.Fatal(err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
