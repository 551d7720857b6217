stored:
  guard:
    rule_sets:
      - {name: notes, live: {files: [{name: rules.csv, text: "p, role:a, notes.note, read, *, allow"}]}}
      - {name: mail, live: {files: [{name: rules.csv, text: "p, role:a, mail.box, read, *, allow"}]}}

cases:
  create a set:
    after: {guard: {rule_sets: [{name: docs, live: {files: [{name: rules.csv, text: "p, role:a, docs.page, read, *, allow"}]}}]}}
    rules: ["guard.rule_set, write, name=docs, allow"]
    needs: write guard.rule_set name=docs
  replace a set, which archives its version:
    after: {guard: {rule_sets: [{name: notes, live: {files: [{name: rules.csv, text: "p, role:b, notes.note, read, *, allow"}]}}]}}
    rules: ["guard.rule_set, write, name=notes, allow"]
    needs: write guard.rule_set name=notes
  delete a set, with its versions:
    before: {guard: {rule_sets: [{name: notes, live: {files: [{name: rules.csv, text: "p, role:b, notes.note, read, *, allow"}]}}]}}
    delete: [guard.rule_set notes]
    needs: delete guard.rule_set name=notes
  delete a version:
    before: {guard: {rule_sets: [{name: notes, live: {files: [{name: rules.csv, text: "p, role:b, notes.note, read, *, allow"}]}}]}}
    delete: [guard.rule_set_version notes/1]
    needs: delete guard.rule_set name=notes
  put a version into another's history:
    after: {guard: {rule_set_versions: [{rule_set: mail, version: {number: 1}}]}}
    needs: write guard.rule_set name=mail
  put a version without its set:
    after: {guard: {rule_set_versions: [{rule_set: docs, version: {number: 1}}]}}
    needs: write guard.rule_set name=docs
    error: but not that set
  write rules with a mistake:
    after: {guard: {rule_sets: [{name: notes, live: {files: [{name: rules.csv, text: "p, role:a, notes.note, read, *, alow"}]}}]}}
    rules: ["guard.rule_set, write, name=notes, allow"]
    needs: write guard.rule_set name=notes
    error: "rules.csv:1:33: "
