package table

import (
	"bytes"
	"slices"

	"github.com/ioplan/ioplan/internal/trace/jsonscan"
	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
)

// ReadJSON reads records that are ids, objects, or arrays of columns. With perLine they follow one another.
// Otherwise they are the items of an array, which may be the "requests" of a call to Solve.
func ReadJSON(b *record.Builder, text *stream.Lines, perLine bool) error {
	// The shape of the records is judged from the head alone, by a first pass that ends wherever the head does.
	s := &Sample{}
	ahead := text.Preview()
	var shape jsonShape
	_ = jsonscan.Scan(ahead, perLine, func(value []byte) error {
		fields, err := shape.fields(bytes.Clone(value), true)
		if err != nil || len(s.Rows) == sampleRows {
			return record.ErrEnough
		}
		s.Rows = append(s.Rows, Row{line: ahead.Number, text: bytes.Clone(value), Fields: slices.Clone(fields)})
		return nil
	})
	s.Header = shape.keys
	s.measure()
	s.widen(len(s.Header))

	var p *parser
	var r record.Record
	return text.Fault(jsonscan.Scan(text, perLine, func(value []byte) error {
		fields, err := shape.fields(value, false)
		if err != nil {
			return err
		}
		if len(s.Rows) == 0 || s.Width == 0 {
			return record.BadValue("", value, "an id, or an object or array that holds one, in at most %d bytes", stream.HeadSize)
		}
		if p == nil {
			if p, err = beginChosen(b, s, jsonRecords); err != nil {
				return err
			}
		}
		if len(fields) < s.Width {
			return record.BadValue("", value, "%s, like the other records", record.Count(int64(s.Width), "value"))
		}
		if err := p.parse(fields, &r); err != nil {
			return err
		}
		return b.Add(&r)
	}))
}

// jsonShape turns records into rows. The first record decides whether all are ids, objects or arrays.
type jsonShape struct {
	kind byte // '{', '[', or '0' for ids.
	keys []string
	row  [][]byte
}

// fields returns a record's values, those of an object in the order of keys. With learn, new keys are added.
func (j *jsonShape) fields(value []byte, learn bool) ([][]byte, error) {
	kind := value[0]
	if kind != '{' && kind != '[' {
		kind = '0'
	}
	if j.kind == 0 {
		j.kind = kind
	}
	if err := jsonscan.Check(value); err != nil {
		return nil, err
	}
	if kind != j.kind {
		return nil, record.BadValue("", value, "%s, like the first record", map[byte]string{'{': "an object", '[': "an array", '0': "an id"}[j.kind])
	}
	if kind == '0' {
		j.row = append(j.row[:0], jsonscan.Text(value))
		return j.row, nil
	}
	j.row = append(j.row[:0], make([][]byte, len(j.keys))...)
	if kind == '[' {
		for element := range jsonscan.Elements(value) {
			j.row = append(j.row, jsonscan.Text(element))
		}
		return j.row, nil
	}
	for key, member := range jsonscan.Members(value) {
		column := slices.IndexFunc(j.keys, func(k string) bool { return k == string(key) })
		if column < 0 && learn && len(j.keys) < maxKeys {
			column, j.keys, j.row = len(j.keys), append(j.keys, string(key)), append(j.row, nil)
		}
		if column >= 0 {
			j.row[column] = jsonscan.Text(member)
		}
	}
	return j.row, nil
}

// maxKeys bounds the keys of objects that can be chosen as columns.
const maxKeys = 256
