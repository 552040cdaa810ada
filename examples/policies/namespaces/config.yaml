# In cortex.toml the same is written as [[access.namespaces]] tables.
namespaces:
  - name: billing
    agents: [ledger, dunning]
    inherit: [company]
  - name: audits
    agents: [auditor]
    inherit: [billing]
  - name: company
    agents: [editor]
  - name: notices
    agents: ["*"]
    write: [editor]
