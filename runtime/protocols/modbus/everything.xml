<!-- Each element of this protocol, in each of the forms that take different attributes. -->
<plant>
  <links>
    <modbus name="tcp" host="127.0.0.1:1"><records holding="100" size="4" count="2"/></modbus>
    <modbus name="rtu" port="rtu">
      <device name="unit" address="2"><records holding="100" size="4" count="2"/></device>
    </modbus>
  </links>
  <tags>
    <tag name="register" link="tcp" holding="0" record="2" history="true"/>
    <tag name="text" link="unit" holding="0" type="string" length="2"/>
    <tag name="byte" link="unit" holding="2" type="u8" byte="high"/>
  </tags>
  <servers>
    <modbus listen="127.0.0.1:4"><map tag="text" holding="0" length="2"/></modbus>
    <modbus name="serial" port="out"><map tag="register" holding="0"/><map tag="byte" holding="1" type="u8"/></modbus>
  </servers>
</plant>
