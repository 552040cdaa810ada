slot: namespace
policy: namespaces
config: config.yaml
cases:
  - name: members read and write, and inherit only reading
    input: {agent: ledger}
    expect: {readable: [billing, company, notices], writable: [billing], default: billing}
  - name: inheritance is transitive
    input: {agent: auditor}
    expect: {readable: [audits, billing, company, notices], writable: [audits]}
  - name: a new node goes to the first namespace that its creator may write
    input: {agent: editor}
    expect: {readable: [company, notices], writable: [company, notices], default: company}
  - name: a stranger gets what everyone gets
    input: {agent: visitor}
    expect: {readable: [notices], writable: [], default: ""}
  - name: a caller with no id is not everyone
    input: {agent: ""}
    expect: {readable: [], writable: []}
