# Config of the stock `acl` policy.
policies:
  - name: staff
    match: {principal: {tags: [staff]}}
    effect: allow
    permissions:
      tools: {allow: [calendar, "wiki_*"]}
      data: restricted
    session: {persona: helpdesk, key: "staff:{principal.name}"}
    priority: 50

  - name: quiet-weekends
    match:
      principal: {webhook: "*"}
      conditions:
        - time: weekends
    effect: deny
