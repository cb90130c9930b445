package jsonscan

import (
	"encoding/json"
	"slices"
	"testing"
)

func TestTheQuickCheckAcceptsOnlyJSON(t *testing.T) {
	const alphabet = `{}[]":, 01`
	accepted := 0
	check := func(text []byte) {
		if skipSimple(text, 0, 2) != len(text) {
			return
		}
		if accepted++; !json.Valid(text) {
			t.Errorf("%s passes", text)
		}
	}
	// Every text within two changes of these.
	for _, sound := range []string{`{"a": [1, "b"],"c":0}`, `[{"":1},[10]]`} {
		for i := range len(sound) * len(alphabet) {
			for j := range len(sound) * len(alphabet) {
				text := []byte(sound)
				text[i/len(alphabet)], text[j/len(alphabet)] = alphabet[i%len(alphabet)], alphabet[j%len(alphabet)]
				check(text)
				check(text[:j/len(alphabet)])
				check(slices.Delete(text, i/len(alphabet), i/len(alphabet)+1))
			}
		}
	}
	if accepted < 100 {
		t.Errorf("only %d texts pass", accepted)
	}
}
