package format

import (
	"bytes"
	"regexp"

	"github.com/ioplan/ioplan/internal/trace/jsonscan"
	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
	"github.com/ioplan/ioplan/internal/trace/table"
)

var (
	jsonFormat = &Format{
		Name: "json", Title: "a JSON array", FreeColumns: true, OwnUnits: true,
		Announces:  func(text *stream.Lines) bool { return isJSON(text) && !hasRecordPerLine(text.Head) },
		DecodeText: func(b *record.Builder, text *stream.Lines) error { return table.ReadJSON(b, text, false) },
	}
	jsonLinesFormat = &Format{
		Name: "jsonl", Title: "JSON Lines", Aliases: []string{"ndjson"}, FreeColumns: true, OwnUnits: true,
		Announces:  func(text *stream.Lines) bool { return isJSON(text) && hasRecordPerLine(text.Head) },
		DecodeText: func(b *record.Builder, text *stream.Lines) error { return table.ReadJSON(b, text, true) },
	}
)

var jsonSignature = regexp.MustCompile(`^\s*(\{\s*["}]|\[\s*([-\d"{\[\]]|null|true|false|NaN|Infinity|$))`)

var requestsSignature = regexp.MustCompile(`"requests"\s*:\s*\[`)

var isJSON = signature(jsonSignature)

func hasRecordPerLine(head []byte) bool {
	if bytes.TrimSpace(head)[0] == '{' {
		return !requestsSignature.Match(head)
	}
	first, rest, _ := bytes.Cut(head, []byte("\n"))
	return jsonscan.Valid(first) && bytes.HasPrefix(bytes.TrimSpace(rest), []byte("["))
}
