slot: eviction
cases:
  - name: the least important goes first, and decisions stay
    input:
      nodes:
        - {id: high, importance: 0.75}
        - {id: zero, importance: 0}
        - {id: ruling, importance: 0.1, kind: decision}
    expect: {order: [zero, high], keep: [ruling], scores: {high: 0.75}}
