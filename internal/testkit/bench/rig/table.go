package rig

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// Table is a Markdown table whose first column is text and the rest figures.
type Table struct {
	Title string
	rows  [][]string
}

// Add appends a row. The first is the header.
func (t *Table) Add(label string, cells ...string) {
	t.rows = append(t.rows, append([]string{label}, cells...))
}

// Print writes the table to the run's output, unless it has no figures.
func (r *Rig) Print(t *Table) error {
	if len(t.rows) < 2 {
		return nil
	}
	widths := make([]int, len(t.rows[0]))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell), 3)
		}
	}
	rule := []string{strings.Repeat("-", widths[0])}
	for _, width := range widths[1:] {
		rule = append(rule, strings.Repeat("-", width-1)+":")
	}

	var text strings.Builder
	fmt.Fprintf(&text, "### %s\n\n", t.Title)
	for _, row := range append([][]string{t.rows[0], rule}, t.rows[1:]...) {
		fmt.Fprintf(&text, "| %-*s |", widths[0], row[0])
		for i, cell := range row[1:] {
			fmt.Fprintf(&text, " %*s |", widths[i+1], cell)
		}
		text.WriteByte('\n')
	}
	_, err := fmt.Fprintln(r.Out, text.String())
	return err
}

// Number formats a figure with thousands separators and, if small, decimals.
func Number(x float64) string {
	p := message.NewPrinter(language.English)
	switch {
	case x >= 100:
		return p.Sprintf("%.0f", x)
	case x >= 10:
		return p.Sprintf("%.1f", x)
	}
	return p.Sprintf("%.2f", x)
}

// Count formats a whole number with thousands separators.
func Count(n int) string { return message.NewPrinter(language.English).Sprint(n) }

// Percent formats a as a share of b.
func Percent(a, b float64) string { return fmt.Sprintf("%.0f%%", 100*a/b) }
