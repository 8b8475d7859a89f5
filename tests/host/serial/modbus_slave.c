// Unit 1 of a Modbus RTU bus, from libmodbus, on the terminal that is standard input. Register N
// holds N.

#include <errno.h>
#include <modbus.h>
#include <stdio.h>
#include <unistd.h>

#define REGISTERS 10000

int main(void)
{
    modbus_t *bus = modbus_new_rtu("unused", 115200, 'N', 8, 1);
    modbus_mapping_t *map = modbus_mapping_new(0, 0, REGISTERS, 0);
    uint8_t request[MODBUS_RTU_MAX_ADU_LENGTH];

    modbus_set_slave(bus, 1);
    modbus_set_socket(bus, STDIN_FILENO);
    for (uint16_t i = 0; i < REGISTERS; i++)
        map->tab_registers[i] = i;
    for (;;) {
        int len = modbus_receive(bus, request);
        if (len < 0 || (len > 0 && modbus_reply(bus, request, len, map) < 0)) {
            fprintf(stderr, "slave: %s\n", modbus_strerror(errno));
            return 1;
        }
    }
}
