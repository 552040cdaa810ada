slot: rbac
policy: acl
config: config.yaml
cases:
  - name: the owner gets everything
    input: {subject: {id: sam, type: owner}, action: message}
    expect:
      effect: allow
      matched: [owner]
      outputs: {tools_allowed: ["*"], tools_denied: [], credentials_allowed: ["*"], data_access: full, persona: butler, session_key: home}

  - name: a colleague in a group gets what both policies leave
    input:
      subject: {id: p17, type: known, attributes: {name: noor, tags: [work]}}
      action: message
      context: {channel: slack, peer_kind: group, peer_id: C42}
    expect:
      effect: allow
      matched: [in-groups, colleagues]
      outputs:
        tools_allowed: [search, calendar_*]
        tools_denied: [calendar_delete, shell]
        credentials_allowed: [calendar]
        data_access: none
        persona: secretary
        session_key: "slack:C42"
        modifiers: {reply: when_mentioned}

  - name: a denied tool beats an allowed one
    input:
      subject: {id: p17, type: known, attributes: {tags: [work]}}
      action: use
      resource: tool/calendar_delete
      context: {channel: slack, peer_kind: group}
    expect: {effect: deny, code: tool_denied, denied: [in-groups]}

  - name: on Saturday no policy speaks for a colleague
    input:
      subject: {id: p17, type: known, attributes: {tags: [work]}}
      action: message
      context: {channel: slack}
      time: "2026-01-10T10:00:00+01:00"
    expect: {effect: no_rule, code: no_match, evaluated: [owner, colleagues, in-groups, strangers]}

  - name: a deny wins whatever its priority
    input: {subject: {id: x, type: unknown}, action: message, context: {peer_kind: group}}
    expect: {effect: deny, matched: [in-groups, strangers], denied: [strangers]}
