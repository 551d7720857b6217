package apps_test

import (
	"strings"
	"testing"
)

func TestAMappedAddressIsItsIPv4Address(t *testing.T) {
	t.Parallel()
	context := object(t, "{'ip': '::ffff:10.1.2.3', 'hex': '::FFFF:a01:203', 'six': '2001:db8::1', 'zoned': 'fe80::1%eth0', 'n': 1}")
	for condition, want := range map[string]string{
		`cidr("10.0.0.0/8").containsIP(context.ip)`:                     "true",
		`cidr("10.0.0.0/8").containsIP(ip(context.hex))`:                "true",
		`cidr("11.0.0.0/8").containsIP(context.ip)`:                     "false",
		`isIP(context.ip) && cidr("10.0.0.0/8").containsIP(context.ip)`: "true",
		`ip(context.ip) == cidr("10.1.2.3/8").ip()`:                     "true",
		`cidr("2001:db8::/32").containsIP(context.six)`:                 "true",
		`isIP(context.zoned)`:                                           "false",
		`cidr("10.0.0.0/8").containsIP(context.zoned)`:                  "is no IP address",
		`cidr("10.0.0.0/8").containsIP(context.n)`:                      "no such overload",
		`isIP(context.n)`:      "no such overload",
		`isIP(context.absent)`: "no such key",
	} {
		if got := outcome(t, gated(t, condition), context); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", condition, got, want)
		}
	}
}
