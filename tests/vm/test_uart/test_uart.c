// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * /dev/ttyTEST0: a UART under the kernel's serial core with what no emulated
 * one has. It receives damaged characters to order, has an RS-485 mode, can be
 * slow to take settings, and never sends.
 */

#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/serial_core.h>
#include <linux/tty_flip.h>
#include <linux/version.h>

#define RS485_FLAGS	(SER_RS485_ENABLED | SER_RS485_RTS_ON_SEND | \
			 SER_RS485_RTS_AFTER_SEND | SER_RS485_TERMINATE_BUS)

/* In Linux 5.10 each driver checks and keeps its own RS-485 settings. */
#define OLD_SERIAL_CORE	(LINUX_VERSION_CODE < KERNEL_VERSION(6, 1, 0))

static struct platform_device *board;
static struct uart_port uart;

/* While this is 1, the next change of settings makes it 2 and waits for 0. */
static int stall;
module_param(stall, int, 0600);

#if OLD_SERIAL_CORE
static void set_termios(struct uart_port *port, struct ktermios *termios,
			struct ktermios *old)
#else
static void set_termios(struct uart_port *port, struct ktermios *termios,
			const struct ktermios *old)
#endif
{
	if (cmpxchg(&stall, 1, 2) == 1)
		while (READ_ONCE(stall))
			schedule_timeout_idle(1);
}

#if OLD_SERIAL_CORE
static int rs485_config(struct uart_port *port, struct serial_rs485 *rs485)
{
	rs485->flags &= RS485_FLAGS;
	port->rs485 = *rs485;
	return 0;
}
#else
static int rs485_config(struct uart_port *port, struct ktermios *termios,
			struct serial_rs485 *rs485)
{
	return 0;
}
#endif

static unsigned int tx_empty(struct uart_port *port) { return TIOCSER_TEMT; }
static unsigned int get_mctrl(struct uart_port *port) { return TIOCM_CTS; }
static void set_mctrl(struct uart_port *port, unsigned int lines) { }
static void break_ctl(struct uart_port *port, int on) { }
static int startup(struct uart_port *port) { return 0; }
static void nothing(struct uart_port *port) { }

static const struct uart_ops ops = {
	.tx_empty = tx_empty,
	.get_mctrl = get_mctrl,
	.set_mctrl = set_mctrl,
	.break_ctl = break_ctl,
	.set_termios = set_termios,
	.startup = startup,
	.shutdown = nothing,
	.start_tx = nothing,
	.stop_tx = nothing,
	.stop_rx = nothing,
};

/* P or F damages the next character; B is a break and O an overrun. */
static int receive(const char *text, const struct kernel_param *parameter)
{
	struct tty_port *tty = &uart.state->port;

	for (; *text; text++) {
		if (*text == 'P' && text[1]) {
			uart.icount.parity++;
			tty_insert_flip_char(tty, *++text, TTY_PARITY);
		} else if (*text == 'F' && text[1]) {
			uart.icount.frame++;
			tty_insert_flip_char(tty, *++text, TTY_FRAME);
		} else if (*text == 'B') {
			uart.icount.brk++;
			tty_insert_flip_char(tty, 0, TTY_BREAK);
		} else if (*text == 'O') {
			uart.icount.overrun++;
			tty_insert_flip_char(tty, 0, TTY_OVERRUN);
		} else {
			tty_insert_flip_char(tty, *text, TTY_NORMAL);
		}
	}
	tty_flip_buffer_push(tty);
	return 0;
}
module_param_call(receive, receive, NULL, NULL, 0200);

static int show_rs485(char *text, const struct kernel_param *parameter)
{
	return sprintf(text, "%#x %u %u", uart.rs485.flags,
		       uart.rs485.delay_rts_before_send,
		       uart.rs485.delay_rts_after_send);
}
module_param_call(rs485, NULL, show_rs485, NULL, 0400);

static struct uart_driver driver = {
	.owner = THIS_MODULE,
	.driver_name = KBUILD_MODNAME,
	.dev_name = "ttyTEST",
	.nr = 1,
};

static int __init test_uart_init(void)
{
	int err;

	board = platform_device_register_simple(KBUILD_MODNAME, -1, NULL, 0);
	if (IS_ERR(board))
		return PTR_ERR(board);
	uart.dev = &board->dev;
	uart.ops = &ops;
	uart.type = PORT_16550A;
	uart.uartclk = 1843200;
	uart.rs485_config = rs485_config;
#if !OLD_SERIAL_CORE
	uart.rs485_supported.flags = RS485_FLAGS;
	uart.rs485_supported.delay_rts_before_send = 1;
	uart.rs485_supported.delay_rts_after_send = 1;
#endif
	/* What a device tree says of a mode that starts off. */
	uart.rs485.flags = SER_RS485_RTS_ON_SEND | SER_RS485_TERMINATE_BUS;

	err = uart_register_driver(&driver);
	if (!err) {
		err = uart_add_one_port(&driver, &uart);
		if (err)
			uart_unregister_driver(&driver);
	}
	if (err)
		platform_device_unregister(board);
	return err;
}
module_init(test_uart_init);

static void __exit test_uart_exit(void)
{
	uart_remove_one_port(&driver, &uart);
	uart_unregister_driver(&driver);
	platform_device_unregister(board);
}
module_exit(test_uart_exit);

MODULE_DESCRIPTION("A UART for the tests of comms");
MODULE_LICENSE("Dual MIT/GPL");
