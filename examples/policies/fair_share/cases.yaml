slot: eviction
policy: fair_share
cases:
  - name: a namespace that floods loses its own nodes until it is level with the next
    input:
      nodes:
        - {id: quiet-1, namespace: quiet, importance: 0.1, created_at: "2020-01-01T00:00:00Z"}
        - {id: quiet-2, namespace: quiet, importance: 0.1, created_at: "2020-01-02T00:00:00Z"}
        - {id: flood-1, namespace: flood, importance: 1, created_at: "2026-01-01T00:00:00Z"}
        - {id: flood-2, namespace: flood, importance: 1, created_at: "2026-01-02T00:00:00Z"}
        - {id: flood-3, namespace: flood, importance: 1, created_at: "2026-01-03T00:00:00Z"}
        - {id: flood-4, namespace: flood, importance: 1, created_at: "2026-01-04T00:00:00Z"}
    expect: {order: [flood-1, flood-2, quiet-1, flood-3, quiet-2, flood-4]}
