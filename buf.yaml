version: v2
modules:
  - path: .
    includes:
      - abi
lint:
  use:
    - STANDARD
  except:
    # The .proto files lie beside their Go packages.
    - PACKAGE_DIRECTORY_MATCH
    # Calls about one thing answer with that thing, such as a Node.
    - RPC_RESPONSE_STANDARD_NAME
    - RPC_REQUEST_RESPONSE_UNIQUE
