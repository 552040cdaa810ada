package meter

// functionNames returns a name section that holds only the names of functions,
// at their new indexes, so that a trap's stack trace can be read. A fault in a
// custom section must not make a module invalid, so it just drops the names.
func (w *rewriter) functionNames(r *reader) (section []byte) {
	defer func() {
		if p := recover(); p != nil {
			if _, refused := p.(refusal); !refused {
				panic(p)
			}
			section = nil
		}
	}()
	const subsectionFunctions = 1
	for r.left() > 0 {
		id, content := r.byte(), r.sized()
		if id != subsectionFunctions {
			continue
		}
		n := content.count(maxFunctions+maxImports, "names")
		names := appendU32(nil, n)
		for range n {
			names = appendU32(names, w.functionIndex(content.u32()))
			name := content.sized().data
			names = appendU32(names, uint32(min(len(name), maxNameBytes)))
			for _, c := range name[:min(len(name), maxNameBytes)] {
				if c < ' ' || c > '~' {
					c = '?' // The engine refuses names that are not UTF-8.
				}
				names = append(names, c)
			}
		}
		return appendSized(append(appendSized(nil, "name"), subsectionFunctions), names)
	}
	return nil
}
