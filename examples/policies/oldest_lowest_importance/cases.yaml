slot: eviction
policy: oldest_lowest_importance
cases:
  - name: the least important goes first, and among equals the oldest
    input:
      nodes:
        - {id: vital, importance: 0.9, created_at: "2020-01-01T00:00:00Z"}
        - {id: recent, importance: 0.2, created_at: "2026-01-04T00:00:00Z"}
        - {id: stale, importance: 0.2, created_at: "2025-01-01T00:00:00Z", access_count: 50}
    expect: {order: [stale, recent, vital], keep: []}
