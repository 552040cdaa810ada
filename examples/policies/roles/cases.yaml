slot: rbac
policy: roles
config: config.yaml
cases:
  - name: a role inherits
    input: {subject: {id: kai, roles: [support]}, action: search, resource: handbook}
    expect: {effect: allow, code: granted, matched: [support]}
  - name: any action can be granted
    input: {subject: {id: kai, roles: [support]}, action: escalate, resource: tickets/4711}
    expect: {effect: allow}
  - name: own covers the owner
    input: {subject: {id: kai, roles: [staff]}, action: delete, resource: {type: notes, owner: kai}}
    expect: {effect: allow}
  - name: and nobody else
    input: {subject: {id: kai, roles: [staff]}, action: read, resource: {type: notes, owner: mira}}
    expect: {effect: no_rule, code: out_of_scope}
  - name: admin restores
    input: {subject: {id: noor, roles: [archivist]}, action: restore, resource: tickets}
    expect: {effect: allow}
  - name: admin implies nothing else
    input: {subject: {id: noor, roles: [archivist]}, action: delete, resource: tickets}
    expect: {effect: no_rule, code: no_permission}
  - name: every collection does not include the audit log
    input: {subject: {id: noor, roles: [archivist]}, action: read, resource: audit_log}
    expect: {effect: no_rule}
  - name: read on system opens it
    input: {subject: {id: sam, roles: [auditor]}, action: read, resource: audit_log}
    expect: {effect: allow}
