package rdf

// turtleStream writes triples in the order given. It omits a subject or predicate that repeats the
// previous triple's.
type turtleStream struct {
	*names
	s, p Term
}

func (w *turtleStream) begin(b []byte) []byte {
	for _, p := range w.prefixes {
		b = w.appendDeclaration(b, p)
	}
	return append(b, '\n')
}

func (w *turtleStream) triple(b []byte, t *Triple) []byte {
	switch {
	case t.S != w.s:
		b = append(w.appendTerm(w.end(b), &t.S), ' ')
		b = append(w.appendVerb(b, t.P.Value), ' ')
	case t.P != w.p:
		b = append(w.appendVerb(append(b, " ;\n    "...), t.P.Value), ' ')
	default:
		b = append(b, ",\n        "...)
	}
	w.s, w.p = t.S, t.P
	return w.appendTerm(b, &t.O)
}

func (w *turtleStream) end(b []byte) []byte {
	if w.s.Kind == 0 {
		return b
	}
	return append(b, " .\n"...)
}

// turtlePrinter writes a whole graph for people to read.
type turtlePrinter struct {
	*layout
	names *names
	b     []byte
}

func prettyTurtle(g *Graph, base string) []byte {
	w := turtlePrinter{layout: newLayout(g), names: newNames(base, g.prefixes, usualPrefixes)}
	w.writeRemaining(w.statement)
	var head []byte
	for _, p := range w.names.prefixes {
		if p.used {
			head = w.names.appendDeclaration(head, p)
		}
	}
	if head == nil && w.b != nil {
		return w.b[1:]
	}
	return append(head, w.b...)
}

func (w *turtlePrinter) text(s string) { w.b = append(w.b, s...) }

func (w *turtlePrinter) newLine(indent int) {
	w.text("\n")
	for range indent {
		w.text("    ")
	}
}

func (w *turtlePrinter) statement(s termID) {
	w.text("\n")
	if t := w.g.term(s); t.Kind == KindBlank && w.references(s) == 0 {
		w.text("[]")
	} else {
		w.b = w.names.appendTerm(w.b, &t)
	}
	w.describe(s, 1)
	w.text(" .\n")
}

func (w *turtlePrinter) describe(s termID, depth int) {
	const objectsOnALine = 3
	for i, p := range w.properties(s) {
		if i > 0 {
			w.text(" ;")
		}
		w.newLine(depth)
		w.b = w.names.appendVerb(w.b, w.g.term(p.predicate).Value)
		for j, o := range p.objects {
			if j > 0 {
				w.text(",")
			}
			if len(p.objects) > objectsOnALine && !w.nestable(o) {
				w.newLine(depth + 1)
			} else {
				w.text(" ")
			}
			w.object(o, depth)
		}
	}
}

func (w *turtlePrinter) object(o termID, depth int) {
	if !w.nestable(o) || depth > maxNesting {
		t := w.g.term(o)
		w.b = w.names.appendTerm(w.b, &t)
		return
	}
	if items := w.takeList(o); items != nil {
		w.text("(")
		for _, item := range items {
			w.text(" ")
			w.object(item, depth+1)
		}
		w.text(" )")
		return
	}
	w.written[o] = true
	w.text("[")
	if w.described(o) {
		w.describe(o, depth+1)
		w.newLine(depth)
	}
	w.text("]")
}
