package meter

import "strings"

func (w *rewriter) typeSection(r *reader) {
	valueTypes := func() string {
		n := r.count(maxArity, "parameters or results in a function type")
		start := r.pos
		for range n {
			r.valueType()
		}
		return string(r.since(start))
	}
	w.copyItems(sectionType, r, maxTypes, "types", func() {
		if form := r.byte(); form != typeFunction {
			refuse(ErrFeature, "type form %#x", form)
		}
		w.types = append(w.types, Signature{Params: valueTypes(), Results: valueTypes()})
	})
	w.add(sectionType, []byte{typeFunction, 0, 0})
	w.add(sectionType, []byte{typeFunction, 2, typeI32, typeI32, 1, typeI32})
}

func (w *rewriter) importSection(r *reader) {
	w.copyItems(sectionImport, r, maxImports, "imports", func() {
		module, name := r.name(), r.name()
		if module == Namespace {
			refuse(ErrTamper, "it imports from %q", module)
		}
		if r.byte() != externFunction {
			refuse(ErrImport, "%q from %q is not a function", name, module)
		}
		t := w.typeIndex(r.u32())
		w.functions = append(w.functions, t)
		w.module.Imports = append(w.module.Imports, Import{module, name, w.types[t]})
	})
	for i, name := range [addedImports]string{Tick, GrowTable} {
		item := append(appendSized(appendSized(nil, Namespace), name), externFunction)
		w.add(sectionImport, appendU32(item, uint32(len(w.types)+i)))
	}
}

func (w *rewriter) globalSection(r *reader) {
	for range r.count(maxGlobals, "globals") {
		w.add(sectionGlobal, w.constant([]byte{r.valueType(), r.byte()}, r))
		w.globals++
	}
	w.add(sectionGlobal, []byte{typeI32, 1, opI32Const, 0, opEnd})
}

// reference returns a constant global that stands in for `ref.func function`.
// The engine allocates each time that instruction runs and frees nothing while
// the instance lives, which would be a way around the memory limit.
func (w *rewriter) reference(function uint32) uint32 {
	global, known := w.refs[function]
	if !known {
		global = w.out[sectionGlobal].count
		atMost(uint64(len(w.refs))+1, maxGlobals, "functions named by ref.func")
		w.refs[function] = global
		w.add(sectionGlobal, append(appendU32([]byte{typeFuncref, 0, opRefFunc}, function), opEnd))
	}
	return global
}

// constant rewrites a constant expression onto out.
func (w *rewriter) constant(out []byte, r *reader) []byte {
	start := r.pos
	switch op := r.byte(); op {
	case opI32Const:
		r.signed(32)
	case opI64Const:
		r.signed(64)
	case opF32Const:
		r.bytes(4)
	case opF64Const:
		r.bytes(8)
	case opGlobalGet:
		w.globalIndex(r.u32())
	case opRefNull:
		r.refType()
	case opRefFunc:
		out = appendU32(append(out, op), w.functionIndex(r.u32()))
		start = r.pos
	case opVector:
		if r.byte() != vectorConst {
			refuse(ErrMalformed, "a constant expression is not constant")
		}
		r.bytes(16)
	default:
		refuse(ErrFeature, "instruction %#x in a constant expression", op)
	}
	if r.byte() != opEnd {
		refuse(ErrFeature, "a constant expression of several instructions")
	}
	return append(out, r.since(start)...)
}

func (w *rewriter) export(name string, kind byte, index uint32) {
	w.add(sectionExport, appendU32(append(appendSized(nil, name), kind), index))
}

func (w *rewriter) exportSection(r *reader) {
	for range r.count(maxExports, "exports") {
		name, kind, index := r.name(), r.byte(), r.u32()
		if strings.HasPrefix(name, Namespace) {
			refuse(ErrTamper, "it exports %q", name)
		}
		switch kind {
		case externFunction:
			moved := w.functionIndex(index)
			if index < w.tick() {
				refuse(ErrFeature, "export %q is an imported function", name)
			}
			w.module.Functions[name] = w.types[w.functions[index]]
			index = moved
		case externGlobal:
			w.globalIndex(index)
		case externMemory:
			w.module.Memory[name] = true
		case externTable:
		default:
			refuse(ErrFeature, "export kind %d", kind)
		}
		w.export(name, kind, index)
	}
	w.export(Counter, externGlobal, w.counter())
}

func (w *rewriter) startSection(r *reader) {
	index := r.u32()
	moved := w.functionIndex(index)
	if index < w.tick() {
		refuse(ErrFeature, "the start function is an imported one")
	}
	if w.types[w.functions[index]] != (Signature{}) {
		refuse(ErrMalformed, "the start function has parameters or results")
	}
	w.module.Functions[Start] = Signature{}
	w.export(Start, externFunction, moved)
}

func (w *rewriter) elementSection(r *reader) {
	const (
		notActive   = 1
		tableIndex  = 2 // or, with notActive, declarative
		expressions = 4
	)
	var total uint64
	for range r.count(maxSegments, "element segments") {
		flags := r.u32()
		if flags > notActive|tableIndex|expressions {
			refuse(ErrMalformed, "element segment of kind %d", flags)
		}
		item := []byte{byte(flags)}
		if flags&notActive == 0 {
			if flags&tableIndex != 0 {
				item = appendU32(item, r.u32())
			}
			item = w.constant(item, r)
		}
		if flags&(notActive|tableIndex) != 0 {
			start := r.pos
			if flags&expressions != 0 {
				r.refType()
			} else {
				r.zero()
			}
			item = append(item, r.since(start)...)
		}
		n := r.count(maxElements, "elements")
		total += uint64(n)
		atMost(total, maxElements, "elements")
		item = appendU32(item, n)
		for range n {
			if flags&expressions != 0 {
				item = w.constant(item, r)
			} else {
				item = appendU32(item, w.functionIndex(r.u32()))
			}
		}
		w.add(sectionElement, item)
	}
}
