# What the truth table leaves out.
slot: rbac
policy: matrix
cases:
  - name: own compares the owner with the id, never with the role
    input: {subject: {id: kai, roles: [agent]}, action: read, resource: {type: l1_working_memory, owner: agent}}
    expect: {effect: no_rule}
  - name: a missing owner is no match
    input: {subject: {id: kai, roles: [agent]}, action: write, resource: l1_working_memory}
    expect: {effect: no_rule, code: out_of_scope}
  - name: not even for a missing id
    input: {subject: {roles: [agent]}, action: read, resource: l1_working_memory}
    expect: {effect: no_rule}
  - name: except in propose
    input: {subject: {id: kai, roles: [agent]}, action: propose, resource: pattern_lifecycle}
    expect: {effect: allow, code: propose_only}
  - name: an active pattern with no owner is read
    input: {subject: {id: kai, roles: [agent]}, action: search, resource: {type: pattern_lifecycle, attributes: {state: ACTIVE}}}
    expect: {effect: allow}
  - name: the state counts only for propose_only
    input: {subject: {id: kai, roles: [agent]}, action: read, resource: {type: l1_working_memory, owner: mira, attributes: {state: ACTIVE}}}
    expect: {effect: no_rule}
  - name: a verb needs a state
    input: {subject: {id: sam, roles: [human_admin]}, action: approve, resource: pattern_lifecycle}
    expect: {effect: no_rule, code: out_of_scope}
  - name: a verb needs a level that has verbs
    input: {subject: {id: sam, roles: [human_admin]}, action: validate, resource: {type: l3_central_graph, attributes: {state: PROPOSED}}}
    expect: {effect: no_rule, code: no_permission}
  - name: an unknown role
    input: {subject: {id: agent, roles: [root]}, action: read, resource: l3_central_graph}
    expect: {effect: no_rule, code: no_role}
  - name: an id is not a role
    input: {subject: human_admin, action: read, resource: l3_central_graph}
    expect: {effect: no_rule, code: no_role}
  - name: an unknown collection
    input: {subject: {id: sam, roles: [human_admin]}, action: read, resource: elsewhere}
    expect: {effect: no_rule, code: unknown_collection}
  - name: an unknown action, even with full control
    input: {subject: {id: sam, roles: [human_admin]}, action: launch, resource: pattern_lifecycle}
    expect: {effect: no_rule, code: unknown_action}
  - name: none takes nothing from another role
    input: {subject: {id: kai, roles: [root, learning_engine, agent]}, action: write, resource: {type: l1_working_memory, owner: kai}}
    expect: {effect: allow, matched: [agent]}
  - name: replace drops the stock roles
    config: &replaced {replace: true, roles: {guest: {l3_central_graph: READ_ALL}}}
    input: {subject: {id: sam, roles: [human_admin]}, action: read, resource: l3_central_graph}
    expect: {effect: no_rule, code: no_role}
  - name: and keeps its own
    config: *replaced
    input: {subject: {id: sam, roles: [guest]}, action: read, resource: l3_central_graph}
    expect: {effect: allow}
  - name: a new verb
    config: &verbs {transitions: {human_admin: {publish: [ACTIVE], archive: []}}}
    input: {subject: {id: sam, roles: [human_admin]}, action: publish, resource: {type: pattern_lifecycle, attributes: {state: ACTIVE}}}
    expect: {effect: allow}
  - name: a verb taken away
    config: *verbs
    input: {subject: {id: sam, roles: [human_admin]}, action: archive, resource: {type: pattern_lifecycle, attributes: {state: DEPRECATED}}}
    expect: {effect: no_rule}
  - {config: {roles: {agent: {docs: readall}}}, expect: {config_error: 'roles.agent.docs: unknown level "readall"'}}
  - {config: {roles: {agent: {"*": read_all}}}, expect: {config_error: is no collection}}
  - {config: {role: {}}, expect: {config_error: 'did you mean "roles"?'}}
  - {config: {transitions: {agent: {approve: [VALIDATED]}}}, expect: {config_error: in no collection}}
  - {config: {transitions: {learning_engine: {delete: [ACTIVE]}}}, expect: {config_error: is no lifecycle verb}}
