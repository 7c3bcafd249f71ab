package main

import (
	"context"
	"net"
	"os"
)

// notifySystemd tells systemd that the server is ready (sd_notify), which lets `systemctl
// start` return. It does nothing outside systemd.
func notifySystemd(ctx context.Context) error {
	address := os.Getenv("NOTIFY_SOCKET")
	if address == "" {
		return nil
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unixgram", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.Write([]byte("READY=1"))
	return err
}
