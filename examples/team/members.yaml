agents:
  indexer:
    role: writer
  reviewer:
    roles: [reader, auditor]
humans:
  dana:
    role: admin
