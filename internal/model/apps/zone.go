package apps

import (
	"fmt"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // A condition that one server accepts must load on a server without zone files.

	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/interpreter"
)

// zoneCost is the cost of a time zone that is not known until the question, and may have to be searched for.
const zoneCost = 1000

// zones holds each *time.Location that was asked for. CEL would read its file on every call.
var zones sync.Map

func takesZone(function string, operands int) bool {
	switch function {
	case overloads.TimeGetFullYear, overloads.TimeGetMonth, overloads.TimeGetDayOfYear, overloads.TimeGetDate, overloads.TimeGetDayOfMonth,
		overloads.TimeGetDayOfWeek, overloads.TimeGetHours, overloads.TimeGetMinutes, overloads.TimeGetSeconds, overloads.TimeGetMilliseconds:
		return operands == 2
	default:
		return false
	}
}

func checkZone(name types.String) error {
	if err, failed := partOfTime(overloads.TimeGetHours, types.Timestamp{}, name).(*types.Err); failed {
		return err
	}
	return nil
}

// withCachedZones decorates a program so that its time functions use [zones].
func withCachedZones(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	call, ok := step.(interpreter.InterpretableCall)
	if !ok || !takesZone(call.Function(), len(call.Args())) {
		return step, nil
	}
	function := call.Function()
	return interpreter.NewCall(call.ID(), function, call.OverloadID(), call.Args(), func(operands ...ref.Val) ref.Val {
		at, isTime := operands[0].(types.Timestamp)
		zone, isText := operands[1].(types.String)
		if !isTime || !isText {
			return types.NoSuchOverloadErr()
		}
		return partOfTime(function, at, zone)
	}), nil
}

func partOfTime(function string, at types.Timestamp, zone types.String) ref.Val {
	if strings.Contains(string(zone), ":") {
		return at.Receive(function, "", []ref.Val{zone}) // An offset needs no file.
	}
	location, err := locationOf(string(zone))
	if err != nil {
		return types.WrapErr(err)
	}
	return types.Timestamp{Time: at.In(location)}.Receive(function, "", nil)
}

func locationOf(name string) (*time.Location, error) {
	cached, _ := zones.Load(name)
	if location, ok := cached.(*time.Location); ok {
		return location, nil
	}
	// Refuse the local zone, which differs between replicas, and paths, whose many spellings could fill the cache.
	if name != "" && name != "Local" && name != "localtime" && !strings.Contains(name, ".") && !strings.Contains(name, "//") {
		if location, err := time.LoadLocation(name); err == nil {
			zones.Store(name, location)
			return location, nil
		}
	}
	return nil, fmt.Errorf(`%.100q is no time zone: write one such as "UTC", "Europe/Paris" or "+02:00"`, name)
}
