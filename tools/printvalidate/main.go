// Command printvalidate prints buf/validate/validate.proto from the descriptor that Go already
// links. With that file in proto/, buf needs no schema registry, and the rules are the server's own.
package main

import (
	"log"
	"os"

	"buf.build/gen/go/bufbuild/protovalidate/protocolbuffers/go/buf/validate"
	"github.com/jhump/protoreflect/v2/protoprint"
)

// notice is what the file's license asks for. A descriptor has no comments, and so lacks the original one.
const notice = `// Copyright 2023-2026 Buf Technologies, Inc.
//
// This file is Protovalidate's (https://github.com/bufbuild/protovalidate), and is
// licensed under the Apache License, Version 2.0: see LICENSE beside it.
//
// It is printed from Protovalidate's Go module by ` + "`make generate`" + `, which changes
// the layout and drops the comments. Do not edit.

`

func main() {
	if _, err := os.Stdout.WriteString(notice); err != nil {
		log.Fatal(err)
	}
	printer := protoprint.Printer{Compact: true}
	if err := printer.PrintProtoFile(validate.File_buf_validate_validate_proto, os.Stdout); err != nil {
		log.Fatal(err)
	}
}
