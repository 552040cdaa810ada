slot: namespace
policy: namespaces
cases:
  - name: no config gives nothing
    input: {agent: kai}
    expect: {readable: [], writable: [], default: ""}
  - name: inheritance survives cycles
    config:
      namespaces:
        - {name: a, agents: [kai], inherit: [b, a]}
        - {name: b, inherit: [c]}
        - {name: c, inherit: [a]}
        - {name: d, inherit: [a]}
    input: {agent: kai}
    expect: {readable: [a, b, c], writable: [a]}
  - name: an empty write list means nobody
    config: {namespaces: [{name: a, agents: [kai], write: []}]}
    input: {agent: kai}
    expect: {readable: [a], writable: []}
  - name: a writer who is no reader only writes, and inherits nothing
    config: {namespaces: [{name: inbox, agents: [mira], write: ["*"], inherit: [b]}, {name: b}]}
    input: {agent: kai}
    expect: {readable: [], writable: [inbox], default: inbox}
  - name: the default follows the config's order, everyone's namespaces included
    config: {namespaces: [{name: z, agents: ["*"]}, {name: a, agents: [kai]}]}
    input: {agent: kai}
    expect: {default: z}
  - {config: {namespaces: [{name: a, inherit: [b]}]}, expect: {config_error: 'inherits "b", which is not defined'}}
  - {config: {namespaces: [{name: a}, {name: a}]}, expect: {config_error: defined twice}}
  - {config: {namespaces: [{agents: [kai]}]}, expect: {config_error: needs a name}}
  - {config: {namespaces: [{name: a, agents: [""]}]}, expect: {config_error: empty agent id}}
  - {config: {namespaces: [{name: a, agents: [kai], write: }]}, expect: {config_error: "namespaces[0].write: has no value"}}
  - {config: {namespaces: [{name: a, agents: [kai], writ: []}]}, expect: {config_error: 'did you mean "write"?'}}
