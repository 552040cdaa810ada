slot: rbac
policy: roles
cases:
  # With no config.
  - {input: {subject: {roles: [reader]}, action: read, resource: docs}, expect: {effect: allow}}
  - {input: {subject: {roles: [reader]}, action: search, resource: docs}, expect: {effect: allow}}
  - {input: {subject: {roles: [reader]}, action: export, resource: docs}, expect: {effect: no_rule}}
  - {input: {subject: {roles: [reader]}, action: write, resource: docs}, expect: {effect: no_rule}}
  - {input: {subject: {roles: [reader]}, action: read, resource: system}, expect: {effect: no_rule}}
  - {input: {subject: {roles: [writer]}, action: search, resource: docs}, expect: {effect: allow}}
  - {input: {subject: {roles: [writer]}, action: write, resource: docs}, expect: {effect: allow}}
  - {input: {subject: {roles: [writer]}, action: delete, resource: docs}, expect: {effect: no_rule}}
  - {input: {subject: {roles: [admin]}, action: purge, resource: docs}, expect: {effect: allow}}
  - {input: {subject: {roles: [admin]}, action: approve, resource: pattern_lifecycle}, expect: {effect: allow}}
  - {input: {subject: {roles: [admin]}, action: delete, resource: audit_log}, expect: {effect: allow}}
  - {input: {subject: admin, action: read, resource: docs}, expect: {effect: no_rule, code: no_role}}
  - name: a config replaces the stock roles
    config: {roles: {}}
    input: {subject: {roles: [admin]}, action: read, resource: docs}
    expect: {effect: no_rule, code: no_role}
  - name: system covers no collection
    config: &one {roles: {r: {grants: {system: [read, write], docs: [READ, "Delete:OWN", "jobs:run"]}}}}
    input: {subject: {roles: [r]}, action: write, resource: docs}
    expect: {effect: no_rule}
  - {name: read is not search, config: *one, input: {subject: {roles: [r]}, action: search, resource: docs}, expect: {effect: no_rule}}
  - {name: fixed words take any case, config: *one, input: {subject: {id: a, roles: [r]}, action: delete, resource: {type: docs, owner: a}}, expect: {effect: allow}}
  - {name: no id owns nothing, config: *one, input: {subject: {roles: [r]}, action: delete, resource: docs}, expect: {effect: no_rule}}
  - {name: an action may have a colon, config: *one, input: {subject: {roles: [r]}, action: "jobs:run", resource: docs}, expect: {effect: allow}}
  - {config: {roles: {a: {inherits: [b]}}}, expect: {config_error: 'inherits "b", which is not defined'}}
  - {config: {roles: {a: {inherits: [b]}, b: {inherits: [c]}, c: {inherits: [b]}}}, expect: {config_error: "circle: b -> c -> b"}}
  - {config: {roles: {a: {grants: {docs: ["write:mine"]}}}}, expect: {config_error: unknown suffix}}
  - {config: {roles: {a: {grants: {docs: ["read, write"]}}}}, expect: {config_error: is not one action}}
  - {config: {roles: {a: {grants: {"doc*": [read]}}}}, expect: {config_error: is not a collection}}
  - {config: {roles: {a: {grants: {docs: read}}}}, expect: {config_error: "roles.a.grants.docs: must be a list, not a string"}}
  - {config: {roles: }, expect: {config_error: "roles: has no value"}}
