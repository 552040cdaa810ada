slot: namespace
cases:
  - name: an agent has its own namespace
    input: {agent: kai}
    expect: {readable: [kai, shared], writable: [kai], default: kai}
  - name: a caller with no id has none
    input: {agent: ""}
    expect: {readable: [], writable: []}
