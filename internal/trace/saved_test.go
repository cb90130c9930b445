package trace_test

import (
	"encoding/binary"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/ioplan/ioplan/internal/trace"
)

func inUTF16(order binary.ByteOrder, text string) string {
	return packAs(order, utf16.Encode([]rune(text)))
}

func replacing(pairs ...string) func(string) string { return strings.NewReplacer(pairs...).Replace }

func before(text string) func(string) string { return func(s string) string { return text + s } }

var cell = regexp.MustCompile(`[^,\t\n]+`)

// savedForms are the ways in which editors, spreadsheets and people change any text.
var savedForms = map[string]func(string) string{
	"byte-order mark": before("\ufeff"),
	"UTF-16": func(s string) string {
		return inUTF16(binary.LittleEndian, "\ufeff"+strings.ReplaceAll(s, "\n", "\r\n"))
	},
	"UTF-16 big-endian":   func(s string) string { return inUTF16(binary.BigEndian, "\ufeff"+s) },
	"UTF-16 without mark": func(s string) string { return inUTF16(binary.LittleEndian, s) },
	"UTF-32":              func(s string) string { return pack([]rune("\ufeff" + s)) },
	"CRLF":                replacing("\n", "\r\n"),
	"CR":                  replacing("\n", "\r"),
	"no final newline":    func(s string) string { return strings.TrimSuffix(s, "\n") },
	"DOS end mark":        func(s string) string { return s + "\x1a" },
	"blank lines":         func(s string) string { return "\n \n" + strings.ReplaceAll(s, "\n", "\n\t\n\n") },
	"comments":            func(s string) string { return "# from 3 hosts, 2024\n" + strings.ReplaceAll(s, "\n", "\n# 1,2\n") },
	"stray spaces":        func(s string) string { return "  " + strings.ReplaceAll(s, "\n", "  \n ") },
}

// titledForms suit any text but JSON, and a bare list of words, in which a title would be one more word.
var titledForms = map[string]func(string) string{
	"title":      before("Trace of server 7\n"),
	"two titles": before("Nightly export\nTaken on 2024-05-01, by the storage team\n\n"),
}

// tableForms suit comma-separated tables.
var tableForms = map[string]func(string) string{
	"semicolons":           replacing(",", ";"),
	"decimal commas":       replacing(",", ";", ".", ","),
	"tabs":                 replacing(",", "\t"),
	"padded cells":         replacing(",", " , "),
	"quotes":               func(s string) string { return cell.ReplaceAllString(s, `"$0"`) },
	"quotes and spaces":    func(s string) string { return cell.ReplaceAllString(s, ` "$0" `) },
	"trailing commas":      replacing("\n", ",\n"),
	"empty rows":           func(s string) string { return s + ",,,\n,,,\n" },
	"title in a cell":      before("Disk trace,,\n"),
	"separator hint":       func(s string) string { return "sep=;\n" + strings.ReplaceAll(s, ",", ";") },
	"header in upper case": replacing("time", "TIME", "block", "Block", "version", "VERSION", "lbn", "LBN", "size", "Size", "op,", "Op,"),
}

func TestSavedFormsReadAsCleanOnes(t *testing.T) {
	tables := []string{"csv", "cloudphysics", "msr", "spc", "alibaba", "tencent", "twitter"}
	for _, s := range textSamples {
		forms := []map[string]func(string) string{savedForms}
		if !strings.HasPrefix(s.format, "json") && s.format != "workload" && !strings.HasPrefix(s.data, "alpha") {
			forms = append(forms, titledForms)
		}
		if slices.Contains(tables, s.format) && strings.Contains(s.data, ",") {
			forms = append(forms, tableForms)
		}
		for _, group := range forms {
			for name, save := range group {
				t.Run(s.format+"/"+name, func(t *testing.T) {
					wantRequests(t, s.want, trace.Options{}, save(s.data))
					wantRequests(t, s.want, trace.Options{Format: s.format}, save(s.data))
				})
			}
		}
	}
}

func TestHeadersAndHabitsOfTools(t *testing.T) {
	for data, want := range map[string]string{
		"BLOCK\n4\n5\n":                       "4 5",
		"Block ID\n4\n5\n":                    "4 5",
		"\"4\"\n\"5\"\n":                      "4 5",
		"4,\n5,\n":                            "4 5",
		"4 # hot\n5\n6\n":                     "4 5 6",
		"Key\nnew york\nrome\n":               "new york rome",
		"# time,block\n1,4\n2,5\n":            "4 5",
		",block\n0,4\n1,5\n":                  "4 5",
		"t,block\n1,4\nt,block\n2,5\n":        "4 5",
		"block,note\n4,\"a\nb\"\n5,c\n":       "4 5",
		"caf\xe9\nthe\ncaf\xc3\xa9\n":         "café the café",
		"start count x n\n5 2 0 0\n9 1 0 1\n": "5 6 9",
		"Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n1281,a,0,Read,4096,8192,9\n1282,a,0,Read,0,1,9\n": "1 2 0",
	} {
		wantRequests(t, want, trace.Options{}, data)
	}
}
