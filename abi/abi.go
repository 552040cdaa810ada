// Package abi is the contract between the host and a policy module: the
// messages of plugin.proto as Go types, and their codec. It imports the
// standard library only, and only what TinyGo also compiles.
//
// Each message has an Append method that adds its protobuf encoding to a
// buffer, and a [Decoder] method that reads it. Neither uses reflection, and
// neither allocates once the buffer and the destination have been used before,
// but for an answer that is new or long, and lists and maps in its outputs.
package abi

import (
	"errors"
	"strings"
)

// Version is the ABI version that this package speaks.
const Version = 1

// Slot is a place in the host that a policy can fill.
type Slot string

// The slots.
const (
	SlotNamespace Slot = "namespace"
	SlotRBAC      Slot = "rbac"
	SlotEviction  Slot = "eviction"
)

// Policy names one of a module's policies.
type Policy struct {
	Slot Slot
	Name string
}

// Description is a module's answer to cortex_describe.
type Description struct {
	Policies []Policy
}

// Configuration is the input of cortex_configure.
type Configuration struct {
	Slot   Slot
	Policy string
	// Config is JSON.
	Config []byte
}

// Append adds the encoded description to b.
func (m *Description) Append(b []byte) []byte {
	for _, p := range m.Policies {
		b = append(b, 1<<3|wireBytes, 0)
		start := len(b)
		b = appendString(b, 1, string(p.Slot))
		b = appendString(b, 2, p.Name)
		b = closeMessage(b, start)
	}
	return b
}

// Description decodes a guest's description of itself.
func (d *Decoder) Description(data []byte, m *Description) error {
	m.Policies = m.Policies[:0]
	r := d.reader.open(string(data), true)
	for r.next() {
		if r.tag != 1<<3|wireBytes {
			continue
		}
		var p Policy
		outer := r.enter()
		for r.next() {
			switch r.tag {
			case 1<<3 | wireBytes:
				p.Slot = Slot(r.text())
			case 2<<3 | wireBytes:
				p.Name = r.text()
			}
		}
		r.leave(outer)
		if p.Name == "" {
			r.fail(errNameless)
		}
		m.Policies = append(m.Policies, p)
	}
	return r.err
}

var errNameless = errors.New("a policy has no name")

// Append adds the encoded configuration to b.
func (m *Configuration) Append(b []byte) []byte {
	b = appendString(b, 1, string(m.Slot))
	b = appendString(b, 2, m.Policy)
	return appendString(b, 3, borrow(m.Config))
}

// Configuration decodes the input of cortex_configure. It shares nothing with
// data, since a policy keeps its config.
func (d *Decoder) Configuration(data []byte, m *Configuration) error {
	*m = Configuration{}
	r := d.reader.open(borrow(data), false)
	for r.next() {
		switch r.tag {
		case 1<<3 | wireBytes:
			m.Slot = Slot(strings.Clone(r.bytes()))
		case 2<<3 | wireBytes:
			m.Policy = strings.Clone(r.bytes())
		case 3<<3 | wireBytes:
			m.Config = []byte(r.bytes())
		}
	}
	return r.err
}
