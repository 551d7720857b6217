package apps

import (
	"net/netip"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/ext"
	"cel.dev/cel-go/interpreter"
)

// addressFunctions replace those of CEL's network library that parse an address. The library refuses
// "::ffff:10.1.2.3", which is how a socket that listens on both families names an IPv4 peer.
var addressFunctions = map[string]func(operands ...ref.Val) ref.Val{
	"ip": func(operands ...ref.Val) ref.Val {
		if network, ok := operands[0].(ext.CIDR); ok {
			return ext.IP{Addr: network.Addr()}
		}
		return parseAddress(operands[0])
	},
	"isIP": func(operands ...ref.Val) ref.Val {
		if _, isText := operands[0].(types.String); !isText {
			return types.NoSuchOverloadErr()
		}
		return types.Bool(!types.IsError(parseAddress(operands[0])))
	},
	"containsIP": func(operands ...ref.Val) ref.Val {
		network, isNetwork := operands[0].(ext.CIDR)
		parsed := operands[1]
		if _, isText := parsed.(types.String); isText {
			parsed = parseAddress(parsed)
		}
		address, isAddress := parsed.(ext.IP)
		if !isNetwork || !isAddress {
			return types.MaybeNoSuchOverloadErr(parsed)
		}
		return types.Bool(network.Contains(address.Addr))
	},
}

// withMappedAddresses decorates a program so that it uses [addressFunctions].
func withMappedAddresses(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	call, ok := step.(interpreter.InterpretableCall)
	if !ok || addressFunctions[call.Function()] == nil {
		return step, nil
	}
	return interpreter.NewCall(call.ID(), call.Function(), call.OverloadID(), call.Args(), addressFunctions[call.Function()]), nil
}

func parseAddress(value ref.Val) ref.Val {
	text, isText := value.(types.String)
	if !isText {
		return types.NoSuchOverloadErr()
	}
	address, err := netip.ParseAddr(string(text))
	if err != nil || address.Zone() != "" {
		return types.NewErr("%.100q is no IP address", string(text))
	}
	return ext.IP{Addr: address.Unmap()}
}
