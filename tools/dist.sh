#!/bin/sh
# Builds the release archives and their checksums into dist/. Run by `make dist`.
set -eu

version=${VERSION:-$(git describe --tags --always --dirty)}
platforms=${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64}

rm -rf dist
for platform in $platforms; do
	os=${platform%/*} arch=${platform#*/}
	name=cortex_${version}_${os}_${arch}
	echo "$name"
	mkdir -p "dist/$name"
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -o "dist/$name/" \
		-ldflags "-s -w -X github.com/cortex-host/cortex/cmd/cortex/internal/cli.release=$version" ./cmd/cortex
	git ls-files README.md 'LICENSE*' docs examples 'abi/*.proto' | tar -cf - -T - | tar -xf - -C "dist/$name"
	if [ "$os" = windows ]; then
		(cd dist && zip -qrX "$name.zip" "$name")
	else
		tar -czf "dist/$name.tar.gz" -C dist --owner=0 --group=0 "$name"
	fi
	rm -r "dist/$name"
done

cd dist
if command -v sha256sum >/dev/null; then sha256sum cortex_*; else shasum -a 256 cortex_*; fi >SHA256SUMS
