package meter

import (
	"bytes"
	"slices"
)

const header = "\x00asm\x01\x00\x00\x00"

const (
	sectionCustom = iota
	sectionType
	sectionImport
	sectionFunction
	sectionTable
	sectionMemory
	sectionGlobal
	sectionExport
	sectionStart
	sectionElement
	sectionCode
	sectionData
	sectionDataCount
)

var sectionOrder = []byte{
	sectionType, sectionImport, sectionFunction, sectionTable, sectionMemory, sectionGlobal,
	sectionExport, sectionStart, sectionElement, sectionDataCount, sectionCode, sectionData,
}

const (
	externFunction = 0
	externTable    = 1
	externMemory   = 2
	externGlobal   = 3
)

// addedImports is how far the module's own functions move up.
const addedImports = 2

// vector is the content of a section under construction.
type vector struct {
	count uint32
	items []byte
}

// rewriter holds the index spaces of the original module. What it adds comes
// after them, and each index in the original is checked against them, so the
// original can name nothing that was added.
type rewriter struct {
	counting   bool
	effortLeft int64
	module     Module

	types     []Signature
	functions []uint32 // the type of each, imports first
	tables    uint32
	globals   uint32
	// refs maps a function to the added global that holds a reference to it.
	refs map[uint32]uint32
	// countsData is true if there is a data count section, and namesData if code
	// refers to a data segment.
	countsData, namesData bool

	out   [sectionDataCount + 1]vector
	names []byte
}

func (w *rewriter) tick() uint32      { return uint32(len(w.module.Imports)) }
func (w *rewriter) growTable() uint32 { return w.tick() + 1 }
func (w *rewriter) counter() uint32   { return w.globals }

func (w *rewriter) add(section byte, item []byte) {
	w.out[section].count++
	w.out[section].items = append(w.out[section].items, item...)
}

func (w *rewriter) run(binary []byte) {
	sections, names := split(binary)
	for _, id := range sectionOrder {
		r, present := sections[id]
		if !present {
			if id == sectionStart || id == sectionDataCount {
				continue
			}
			r = &reader{data: []byte{0}} // Some sections gain items even if they were absent.
		}
		w.section(id, r)
		r.end("a section")
	}
	if names != nil {
		w.names = w.functionNames(names)
	}

	out := append(make([]byte, 0, len(binary)+len(binary)/4+256), header...)
	for _, id := range sectionOrder {
		v := w.out[id]
		if _, present := sections[id]; id == sectionStart || !present && v.count == 0 {
			continue
		}
		count := appendU32(nil, v.count)
		out = appendU32(append(out, id), uint32(len(count)+len(v.items)))
		out = append(append(out, count...), v.items...)
	}
	if w.names != nil {
		out = appendSized(append(out, sectionCustom), w.names)
	}
	w.module.Binary = out
}

// split finds the sections. Of the custom ones only the names are kept: debug
// information would point at the wrong offsets afterwards.
func split(binary []byte) (sections map[byte]*reader, names *reader) {
	if !bytes.HasPrefix(binary, []byte(header)) {
		refuse(ErrMalformed, "it does not start like a core module of version 1")
	}
	sections = map[byte]*reader{}
	last := -1
	for r := (&reader{data: binary, pos: len(header)}); r.left() > 0; {
		id, content := r.byte(), r.sized()
		if id == sectionCustom {
			if string(content.sized().data) == "name" {
				names = content
			}
			continue
		}
		place := slices.Index(sectionOrder, id)
		if place < 0 {
			refuse(ErrFeature, "section %d", id)
		}
		if place <= last {
			refuse(ErrMalformed, "section %d is repeated or out of order", id)
		}
		sections[id], last = content, place
	}
	return sections, names
}

func (w *rewriter) section(id byte, r *reader) {
	switch id {
	case sectionType:
		w.typeSection(r)
	case sectionImport:
		w.importSection(r)
	case sectionFunction:
		w.copyItems(id, r, maxFunctions, "functions", func() { w.functions = append(w.functions, w.typeIndex(r.u32())) })
	case sectionTable:
		w.tables = w.copyItems(id, r, maxTables, "tables", func() {
			r.refType()
			w.module.TableEntries += uint64(r.limits())
		})
	case sectionMemory:
		w.copyItems(id, r, 1, "memories", func() { w.module.MemoryPages = r.limits() })
	case sectionGlobal:
		w.globalSection(r)
	case sectionExport:
		w.exportSection(r)
	case sectionStart:
		w.startSection(r)
	case sectionElement:
		w.elementSection(r)
	case sectionDataCount:
		w.out[id].count, w.countsData = r.u32(), true
	case sectionCode:
		w.codeSection(r)
	case sectionData:
		w.dataSection(r)
	}
}

// copyItems copies a vector unchanged, after item has parsed each entry.
func (w *rewriter) copyItems(id byte, r *reader, limit uint64, what string, item func()) uint32 {
	n := r.count(limit, what)
	start := r.pos
	for range n {
		item()
	}
	w.out[id] = vector{count: n, items: slices.Clip(r.since(start))}
	return n
}

func (w *rewriter) typeIndex(i uint32) uint32 {
	if i >= uint32(len(w.types)) {
		refuse(ErrMalformed, "type %d does not exist", i)
	}
	return i
}

// functionIndex returns where function i is after the rewrite.
func (w *rewriter) functionIndex(i uint32) uint32 {
	if i >= uint32(len(w.functions)) {
		refuse(ErrMalformed, "function %d does not exist", i)
	}
	if i < w.tick() {
		return i
	}
	return i + addedImports
}

func (w *rewriter) globalIndex(i uint32) uint32 {
	if i >= w.globals {
		refuse(ErrTamper, "it names global %d but declares only %d", i, w.globals)
	}
	return i
}
