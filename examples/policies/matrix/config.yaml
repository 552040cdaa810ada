# Laid over the five stock roles. With `replace: true` it would be all there is.
roles:
  agent:
    scratch: read_write_own
    credibility_scores: none
  reviewer:
    l3_central_graph: read_all
    pattern_lifecycle: validate
transitions:
  reviewer:
    approve: [VALIDATED]
    reject: [PROPOSED, VALIDATED]
