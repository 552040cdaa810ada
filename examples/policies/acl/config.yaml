policies:
  - name: owner
    match: {principal: {is_user: true}}
    effect: allow
    permissions: {tools: "*", credentials: "*", data: full}
    session: {persona: butler, key: home}
    priority: 50

  - name: colleagues
    match:
      principal: {tags: [work]}
      conditions:
        - {channel: slack, time: weekdays}
    effect: allow
    permissions:
      tools: [calendar_*, search]
      credentials: [calendar]
      data: restricted
    session: {persona: secretary, key: "work:{principal.name}"}
    priority: 40

  - name: in-groups
    match:
      conditions:
        - peer_kind: group
    effect: allow
    permissions:
      tools: {allow: [search], deny: [calendar_delete, shell]}
      data: none
    session: {key: "{channel}:{peer_id}"}
    modifiers: {reply: when_mentioned}
    priority: 60

  - name: strangers
    match: {principal: {unknown: true}}
    effect: deny
